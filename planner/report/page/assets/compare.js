// The section that sets the chosen plan beside another.
const MOST_ROADS = 6;

function table(title, headings, rows) {
  const cell = (tag, text, at) => {
    const element = make(at ? `${tag}.n` : "th", text);
    if (element.tagName === "TH") element.scope = tag === "th" ? "col" : "row";
    return element;
  };
  const row = (tag, cells) => make("tr", ...cells.map((text, at) => cell(tag, text, at)));
  const body = make("tbody", ...rows.map((cells) => row("td", cells)));
  const frame = make("div.scroll", make("table", make("thead", row("th", headings)), body));
  frame.tabIndex = 0;
  frame.setAttribute("role", "group");
  frame.setAttribute("aria-label", title);
  return frame;
}

function section(id, title, ...content) {
  return Object.assign(make("section", make("h3", title), ...content), { id });
}

function figureChanges(from, to) {
  const rows = data.labels.map(([name, label, isAmount, isIndex]) => {
    const [before, after] = [from, to].map((plan) => data.plans[plan].figures[name]);
    const change = Math.abs(after - before) > 1e-9 * Math.abs(before) ? after - before : 0;
    const percent = Math.abs((100 * change) / before);
    const digits = (percent < 10 ? TWO_DIGITS : WHOLE).format(percent);
    const size =
      percent < 0.01
        ? _("under {amount}", { amount: percentage(figure(0.01)) })
        : percentage(digits);
    const decrease = isAmount ? _("{size} less", { size }) : _("{size} fewer", { size });
    const words = change > 0 ? _("{size} more", { size }) : decrease;
    return [
      label,
      signed(change, isIndex ? indexFigure : figure),
      !change ? _("the same") : before > 0 && after >= 0 ? words : "–",
    ];
  });
  const [title, headings] = [_("What changes"), [_("Figure"), _("Change"), _("As a share")]];
  return section("figure-changes", title, table(title, headings, rows));
}

// What happens to a facility from one plan to another: its kind of change, and a text.
function facilityChange(from, to, facility) {
  const [before, after] = [modulesOf(from, facility), modulesOf(to, facility)];
  const { site, technology } = data.facilities;
  const name = `${data.sites.label[site[facility]]}: ${technology[facility]}`;
  const when = addedText(to, facility);
  if (before === after) {
    if (!isRetimed(from, to, facility)) return [before ? "kept" : "absent"];
    return [
      "retimed",
      _("{name}, {when} instead of {formerly}", {
        name,
        when,
        formerly: addedText(from, facility),
      }),
    ];
  }
  const kind = !before ? "opens" : !after ? "closes" : after > before ? "grows" : "shrinks";
  const units = ngettext("from {before} to {n} unit", "from {before} to {n} units", after, {
    before,
  });
  const details = [
    before && after && units,
    data.plans[to].added[facility] && _("in {when}", { when }),
  ];
  return [kind, [name, ...details].filter(Boolean).join(", ")];
}

function facilityChanges(from, to) {
  const changes = [...data.facilities.site.keys()].map((at) => facilityChange(from, to, at));
  const ofKind = (wanted) => changes.filter(([kind]) => kind === wanted);
  const items = [
    ["opens", "b.more", _("Opens")],
    ["grows", "b.more", _("Grows")],
    ["closes", "b.fewer", _("Closes")],
    ["shrinks", "b.fewer", _("Shrinks")],
    ["retimed", "b", _("Retimed")],
  ].flatMap(([kind, tag, word]) =>
    ofKind(kind).map(([, text]) => make("li", make(tag, word), make("span", text))),
  );
  const rest = ngettext(
    "{n} facility stands in both.",
    "{n} facilities stand in both.",
    ofKind("kept").length,
  );
  return section(
    "facility-changes",
    _("What opens and what closes"),
    items.length && make("ul.changes", ...items),
    make("p.note", items.length ? rest : _("Both plans use the same facilities.")),
  );
}

function roadChanges(from, to, sign) {
  const roads = changedRoads(traffic(from), traffic(to), sign);
  const [kind, gaining, losing] = data.bandM
    ? [_("Road"), _("Roads that gain trucks"), _("Roads that lose trucks")]
    : [_("Link"), _("Links that gain trucks"), _("Links that lose trucks")];
  const [id, title] = sign > 0 ? ["gaining-roads", gaining] : ["losing-roads", losing];
  if (!roads.length) return section(id, title, make("p.note", _("None.")));
  const rows = roads.slice(0, MOST_ROADS).map((r) => [r.name, figure(r.before), figure(r.after)]);
  const notes = [
    data.bandM
      ? _("Truckloads where it changes most. A long road can be in both lists.")
      : _("Truckloads."),
    roads.length > MOST_ROADS &&
      _("The {shown} of {count} that change most in {truck_km}.", {
        shown: MOST_ROADS,
        count: figure(roads.length),
      }),
  ];
  const headings = [kind, ...[from, to].map((plan) => _("Plan {number}", { number: plan + 1 }))];
  return section(id, title, table(title, headings, rows), make("p.note", sentences(notes)));
}

function showComparison() {
  const [from, to] = [state.other, state.plan];
  byId("other-choice").value = from + 1;
  byId("compared-choice").value = to + 1;
  if (from === to) {
    byId("comparison").replaceChildren(make("p.note", _("Choose two different plans.")));
    return;
  }
  byId("comparison").replaceChildren(
    make("div.columns", figureChanges(from, to), facilityChanges(from, to)),
    make("div.columns", roadChanges(from, to, 1), roadChanges(from, to, -1)),
  );
}
