// What the plan means at a place: on a tap, on Enter, or along a street that was searched for.
const TAP_RADIUS_PX = 14;
const MOST_MATERIALS = 4;
let describeOpenPlace = null;

const bandText = (metres) => distance(metres, figure);
// Lines are drawn to a few metres, so less than ten is not known.
const awayText = (metres) => distance(Math.max(10, metres));
const paragraphs = (...texts) => texts.filter(Boolean).map((text) => make("p", text));

function cargoText(items) {
  const named = items
    .slice(0, MOST_MATERIALS)
    .map(({ name, tonnes }) =>
      _("{amount} {material}", { amount: quantity(tonnes, "t"), material: name }),
    );
  const rest = sum(items.slice(MOST_MATERIALS).map((item) => item.tonnes));
  return andList(rest ? [...named, _("{amount} more", { amount: quantity(rest, "t") })] : named);
}

// Sentences on why the plan does not build a facility.
function whyNotBuilt(facility) {
  const { screening, isClosed } = data.facilities;
  const found = data.plans[state.plan].rejections[facility];
  if (screening[facility]) return [_("It fails the screening."), screening[facility]];
  if (isClosed[facility]) return [found ?? _("It was ruled out before the plans were made.")];
  const numbers = data.plans.flatMap((plan, at) => (plan.modules[facility] ? [`${at + 1}`] : []));
  if (!numbers.length) return [_("It was considered, and no plan here chooses it."), found];
  const plans = andList(numbers);
  return [
    ngettext("Plan {plans} chooses it.", "Plans {plans} choose it.", numbers.length, { plans }),
    found,
  ];
}

// Sentences on whether a facility exists today, and on what the plan does with it and when.
function facilityStory(facility) {
  const [today, last] = [data.facilities.today[facility], data.facilities.last_period[facility]];
  const [modules, added] = [
    modulesOf(state.plan, facility),
    data.plans[state.plan].added[facility],
  ];
  const period = isToday() ? null : state.filter.period;
  const when = added && addedText(state.plan, facility, today);
  const values = { plan: state.plan + 1, when, period: period && periodText(period) };
  const isNew = _("It is new, and not yet built.");
  if (chosenRound() && Boolean(modules) !== Boolean(standing(state.plan, facility))) {
    if (modules) return [_("in plan {plan}, but left out with these rounds.", values)];
    return [_("not in plan {plan}, but built with these rounds.", values), isNew];
  }
  if (!modules && today) return [_("exists today, but is closed in plan {plan}.", values)];
  if (!modules) return [_("not built in plan {plan}.", values), ...whyNotBuilt(facility)];
  const story = [];
  if (today) {
    story.push(_("exists today, and stays in plan {plan}.", values));
    if (modules > today && when) {
      story.push(
        ngettext(
          "It grows to {n} unit in {when}.",
          "It grows to {n} units in {when}.",
          modules,
          values,
        ),
      );
    } else if (modules > today) {
      story.push(ngettext("It grows to {n} unit.", "It grows to {n} units.", modules));
    }
  } else if (period && added && period < added[0]) {
    story.push(_("not yet built in {period}. Plan {plan} builds it in {when}.", values));
  } else if (when) {
    story.push(
      ngettext(
        "built in plan {plan}, in {when}.",
        "{n} units built in plan {plan}, in {when}.",
        modules,
        values,
      ),
      isNew,
    );
  } else {
    story.push(
      ngettext("built in plan {plan}.", "{n} units built in plan {plan}.", modules, values),
      isNew,
    );
  }
  if (isIdle(state.plan, facility)) story.push(_("It gets no waste."));
  if (last < data.periods) story.push(_("It closes after {period}.", { period: periodText(last) }));
  return story;
}

function shipmentsAt(site) {
  const [received, sent] = ["to", "from"].map((end) =>
    cargoText(cargo(drawnPlan(), state.filter, (path) => data.paths[end][path] === site)),
  );
  return [
    received && _("Receives {cargo}.", { cargo: received }),
    sent && !data.sites.hidesShipments[site] && _("Sends {cargo}.", { cargo: sent }),
  ];
}

function changesAt(site) {
  const isThere = (path) => data.paths.terminals[path].includes(site);
  const changed = cargoText(cargo(drawnPlan(), state.filter, isThere));
  return changed
    ? _("A terminal, where {cargo} change mode.", { cargo: changed })
    : _("A terminal, which is not used.");
}

function siteDetails(site) {
  const facilities = (facilitiesAt.get(site) || []).map((at) =>
    make("p", make("b", data.facilities.technology[at]), `: ${sentences(facilityStory(at))}`),
  );
  return [
    make("h3", data.sites.label[site]),
    ...paragraphs(data.sites.isSource[site] && _("A source of waste.")),
    ...paragraphs(data.sites.isTerminal[site] && changesAt(site)),
    ...facilities,
    ...paragraphs(...(chosenRound() ? roundsAt(site) : shipmentsAt(site))),
  ];
}

function roadName(at) {
  const { name, isDriven, on_road: isMapped } = data.stretches;
  if (name[at]) return name[at];
  if (!isDriven[at]) return _("the railway");
  return isMapped[at] ? _("an unnamed road") : _("the way to a site");
}
const tapRadiusM = () =>
  map.distance(map.containerPointToLatLng([0, 0]), map.containerPointToLatLng([TAP_RADIUS_PX, 0]));

// The plan that the drawn hauls are compared with, and its traffic. Null if there is none.
function rival() {
  if (isToday() ? data.todayIsPartial : state.other === state.plan) return null;
  const plan = isToday() ? state.plan : state.other;
  return { plan, on: traffic(plan, isToday() ? { ...state.filter, period: 1 } : state.filter) };
}

// Of some stretches, the one with most truckloads in some traffic. Undefined if none has any.
const busiest = (stretches, on) =>
  stretches.filter((at) => on.loads[at] > 0).sort((a, b) => on.loads[b] - on.loads[a])[0];
const heaviest = (stretches, on) =>
  stretches.filter((at) => on.tonnes[at] > 0).sort((a, b) => on.tonnes[b] - on.tonnes[a])[0];

// Compares the truckloads of two plans, each on the stretch that `pick` finds in its own traffic.
function loadsText(pick, now) {
  const [loads, against] = [now.loads[pick(now)] ?? 0, rival()];
  const values = {
    loads: truckloads(loads, isToday() ? 1 : state.filter.period),
    plan: state.plan + 1,
    other: against && against.plan + 1,
    against: against && figure(against.on.loads[pick(against.on)] ?? 0),
    period: periodText(1),
  };
  if (!isToday()) {
    if (!against) return _("{loads} in plan {plan}", values);
    return _("{loads} in plan {plan}, against {against} in plan {other}", values);
  }
  if (!against) return _("{loads} or more today, as only some producers are recorded", values);
  if (data.periods === 1) return _("{loads} today, against {against} in plan {other}", values);
  return _("{loads} today, against {against} in plan {other} in {period}", values);
}

// The stretches under a finger may be both sides of a road, of which each plan uses another.
function roadDetails(stretches, now) {
  const pick = (on) => busiest(stretches, on);
  const stretch = pick(now) ?? heaviest(stretches, now) ?? stretches[0];
  const items = cargo(drawnPlan(), state.filter, (path) => pathStretches[path].includes(stretch));
  return [
    make("h3", data.stretches.name[stretch] || upperFirst(roadName(stretch))),
    ...paragraphs(
      data.stretches.isDriven[stretch] && `${loadsText(pick, now)}.`,
      items.length && _("Carries {cargo}.", { cargo: cargoText(items) }),
      !items.length && !data.stretches.isDriven[stretch] && _("Carries nothing."),
    ),
    !data.stretches.on_road[stretch] && make("p.note", _("Drawn straight: the road is not known.")),
  ];
}

// Sentences on the busiest truck route in reach of a place or a street, in each of two plans.
function routesAround(here, now) {
  const near = (on) =>
    stretchesNear(here, (at) => on.loads[at] > 0 && !data.stretches.schematic[at], data.bandM);
  const pick = (on) =>
    busiest(
      near(on).flatMap(({ at, metres }) => (metres <= on.bandM[at] ? [at] : [])),
      on,
    );
  const [own, [nearest], against] = [pick(now), near(now), rival()];
  const others = against ? pick(against.on) : undefined;
  const found = [];
  if (own !== undefined) {
    const values = {
      band: bandText(now.bandM[own]),
      road: roadName(own),
      loads: loadsText(pick, now),
    };
    found.push(_("The busiest truck route within {band} is {road}: {loads}.", values));
  } else if (nearest) {
    const band = bandText(
      now.bandM.reduce((least, m) => (m ? Math.min(least, m) : least), Infinity),
    );
    const values = { band, road: roadName(nearest.at), distance: awayText(nearest.metres) };
    found.push(
      _("No truck route passes within {band}. The nearest is {road}, {distance} away.", values),
    );
  }
  if (others !== undefined && (own === undefined || roadName(own) !== roadName(others))) {
    found.push(
      _("In plan {plan} the busiest within {band} is {road}, with {loads}.", {
        plan: against.plan + 1,
        band: bandText(against.on.bandM[others]),
        road: roadName(others),
        loads: truckloads(against.on.loads[others], isToday() ? 1 : state.filter.period),
      }),
    );
  }
  found.push(...railAround(here, now));
  if (data.stretches.schematic.some((isSchematic, at) => isSchematic && now.tonnes[at] > 0)) {
    found.push(_("Hauls whose route is not known are left out."));
  }
  return found;
}

// Sentences on the trains and the terminal in reach of a place or a street.
function railAround(here, now) {
  const { isDriven, schematic } = data.stretches;
  const isTrack = (at) => now.tonnes[at] > 0 && !isDriven[at] && !schematic[at];
  const near = stretchesNear(here, isTrack, data.bandM);
  const track = heaviest(
    near.flatMap(({ at, metres }) => (metres <= now.bandM[at] ? [at] : [])),
    now,
  );
  const sites = [...now.terminals].filter((site) => data.sites.place[site]);
  const [terminal] = shapesNear(
    here,
    sites.map((site) => pointShape(data.sites.place[site])),
  );
  return [
    track !== undefined &&
      _("Trains carry {amount} within {band}.", {
        amount: quantity(now.tonnes[track], "t"),
        band: bandText(now.bandM[track]),
      }),
    terminal?.metres <= data.siteRadiusM &&
      _("Loads change mode at {site}, {distance} away.", {
        site: data.sites.label[sites[terminal.at]],
        distance: awayText(terminal.metres),
      }),
  ].filter(Boolean);
}

function nearestFacility(here) {
  const sites = workingSites(drawnPlan());
  const [nearest] = shapesNear(
    here,
    sites.map((site) => pointShape(data.sites.place[site])),
  );
  if (!nearest) return "";
  const site = sites[nearest.at];
  return _("The nearest facility is {site} ({technologies}), {distance} away.", {
    site: data.sites.label[site],
    technologies: builtAt(drawnPlan(), site)
      .map((at) => data.facilities.technology[at])
      .join(", "),
    distance: awayText(nearest.metres),
  });
}

function placeDetails(place, now) {
  const here = pointShape(place);
  const routes = chosenRound() ? [] : routesAround(here, now);
  const found = paragraphs(...routes, roundsAround(here), nearestFacility(here));
  const title = isToday() ? _("Here, today") : _("Here, in plan {plan}", { plan: state.plan + 1 });
  return [
    make("h3", title),
    ...(found.length ? found : paragraphs(_("The plan has nothing near here."))),
  ];
}

// `describe` is kept, so that the details follow when another plan or filter is chosen.
function openDetails(place, describe, className = "") {
  const size = map.getSize();
  const popup = L.popup({
    className,
    maxWidth: Math.min(280, size.x - 110),
    maxHeight: size.y - 110,
    autoPanPaddingTopLeft: [50, 10],
  });
  const fill = () => {
    const notes = [
      !chosenRound() && _("For {scope}.", { scope: filterText() }),
      data.isApproximate && _("Amounts are approximate."),
    ];
    const note = make("p.note", sentences(notes));
    const content = make("div", ...describe(traffic(drawnPlan(), state.filter)), note);
    content.setAttribute("role", "status");
    popup.setContent(content);
  };
  fill();
  popup.setLatLng(place).openOn(map);
  describeOpenPlace = fill;
  return popup.on("remove", () => describeOpenPlace === fill && (describeOpenPlace = null));
}

const openSite = (site) => openDetails(data.sites.place[site], () => siteDetails(site));

function openPassed([lat, lon, title, loads, railTonnes]) {
  const passes = ngettext("{loads} passes in plan {plan}.", "{loads} pass in plan {plan}.", loads, {
    loads: truckloads(loads),
    plan: state.plan + 1,
  });
  const amount = quantity(railTonnes, "t");
  const byRail = railTonnes && _("Trains carry {amount} nearby.", { amount });
  const content = make("div", make("h3", title), ...paragraphs(loads && passes, byRail));
  L.popup().setContent(content).setLatLng([lat, lon]).openOn(map);
}

function openPlace(place) {
  const [here, reachM] = [pointShape(place), 0.7 * tapRadiusM()];
  const sources = data.sites.place.map(
    (where, at) => where && data.sites.isSource[at] && pointShape(where),
  );
  const [site] = shapesNear(here, sources);
  if (site?.metres < 0.7 * reachM) return openSite(site.at);
  const shown = [drawnPlan(), ...(isOn("show-change") ? [state.other] : [])];
  const drawn = chosenRound() ? [] : shown.map((plan) => traffic(plan, state.filter).tonnes);
  const [road] = stretchesNear(here, (at) => drawn.some((tonnes) => tonnes[at] > 0));
  if (!(road?.metres < reachM)) return openDetails(place, (now) => placeDetails(place, now));
  const { isDriven } = data.stretches;
  const isSame = (at) => roadName(at) === roadName(road.at) && isDriven[at] === isDriven[road.at];
  const stretches = stretchesNear(here, isSame, reachM);
  return openDetails(place, (now) =>
    roadDetails(
      stretches.map(({ at }) => at),
      now,
    ),
  );
}
