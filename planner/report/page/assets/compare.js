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
  const rows = data.labels.map(([name, label, isAmount]) => {
    const [before, after] = [from, to].map((plan) => data.plans[plan].figures[name]);
    const change = Math.abs(after - before) > 1e-9 * Math.abs(before) ? after - before : 0;
    const percent = Math.abs((100 * change) / before);
    const digits = (percent < 10 ? TWO_DIGITS : WHOLE).format(percent);
    const size = percent < 0.01 ? "under 0.01" : digits;
    const direction = change > 0 ? "more" : isAmount ? "less" : "fewer";
    const share = before > 0 && after >= 0 ? `${size}% ${direction}` : "–";
    return [label, signed(change), change ? share : "the same"];
  });
  const headings = ["Figure", "Change", "As a share"];
  return section("figure-changes", "What changes", table("Changes", headings, rows));
}

function facilityChanges(from, to) {
  const { site, technology } = data.facilities;
  const kinds = { Opens: [], Grows: [], Closes: [], Shrinks: [], Retimed: [] };
  let kept = 0;
  site.forEach((place, facility) => {
    const [before, after] = [modulesOf(from, facility), modulesOf(to, facility)];
    const name = `${data.sites.label[place]}: ${technology[facility]}`;
    if (before === after) {
      const dates = `${addedText(to, facility)} instead of ${addedText(from, facility)}`;
      if (!isRetimed(from, to, facility)) kept += before > 0;
      else kinds.Retimed.push(make("li", make("b", "Retimed"), make("span", `${name}, ${dates}`)));
      return;
    }
    const kind = !before ? "Opens" : !after ? "Closes" : after > before ? "Grows" : "Shrinks";
    const units = before && after ? `, from ${before} to ${after} units` : "";
    const when = data.plans[to].added[facility] ? `, in ${addedText(to, facility)}` : "";
    const text = name + units + when;
    kinds[kind].push(
      make("li", make(after > before ? "b.more" : "b.fewer", kind), make("span", text)),
    );
  });
  const items = Object.values(kinds).flat();
  const rest = `${kept} ${kept === 1 ? "facility stands" : "facilities stand"} in both.`;
  return section(
    "facility-changes",
    "What opens and what closes",
    items.length && make("ul.changes", ...items),
    make("p.note", items.length ? rest : "Both plans use the same facilities."),
  );
}

function roadChanges(from, to, sign) {
  const roads = changedRoads(traffic(from), traffic(to), sign);
  const kind = data.bandM ? "Road" : "Link";
  const title = `${kind}s that ${sign > 0 ? "gain" : "lose"} trucks`;
  const id = sign > 0 ? "gaining-roads" : "losing-roads";
  if (!roads.length) return section(id, title, make("p.note", "None."));
  const rows = roads.slice(0, MOST_ROADS).map((r) => [r.name, figure(r.before), figure(r.after)]);
  const notes = [
    data.bandM ? "Truckloads where it changes most. A long road can be in both lists." : "Truckloads.",
    roads.length > MOST_ROADS &&
      ` The ${MOST_ROADS} of ${roads.length} that change most in truck-km.`,
  ];
  const headings = [kind, `Plan ${from + 1}`, `Plan ${to + 1}`];
  return section(id, title, table(title, headings, rows), make("p.note", ...notes));
}

function showComparison() {
  const [from, to] = [state.other, state.plan];
  byId("other-choice").value = from + 1;
  byId("compared-choice").value = to + 1;
  byId("comparison").replaceChildren(
    make("div.columns", figureChanges(from, to), facilityChanges(from, to)),
    make("div.columns", roadChanges(from, to, 1), roadChanges(from, to, -1)),
  );
}
