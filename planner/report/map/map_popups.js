// What the plan means at a place: on a tap, on Enter, or at a street that was searched for.
const TAP_RADIUS_PX = 14;
const MOST_MATERIALS = 4;
const METRES_PER_DEGREE = 111200;
let describeOpenPlace = null;

function cargoText(items) {
  const named = items
    .slice(0, MOST_MATERIALS)
    .map(({ name, tonnes }) => `${figure(tonnes)} t ${name}`);
  const rest = sum(items.slice(MOST_MATERIALS).map((item) => item.tonnes));
  return named.join(", ") + (rest ? ` and ${figure(rest)} t more` : "");
}

function siteDetails(site) {
  const facilities = (facilitiesAt.get(site) || []).map((at) => {
    const [modules, last] = [modulesOf(state.plan, at), data.facilities.last_period[at]];
    const use = modules > 1 ? `${modules} units built` : modules ? "built" : "not built";
    const when = data.plans[state.plan].added[at] ? `, in ${addedText(state.plan, at)}` : "";
    const closes = modules && last < data.periods ? ` It closes after ${periodText(last)}.` : "";
    const idle = isIdle(state.plan, at) ? ", but gets no waste" : "";
    return make(
      "p",
      make("b", data.facilities.technology[at]),
      `: ${use} in ${planName(state.plan)}${when}${idle}.${closes}`,
    );
  });
  const hauls = [
    ["Receives", "to"],
    ["Sends", "from"],
  ].map(([verb, end]) => {
    const items = cargo(drawnPlan(), state.filter, (path) => data.paths[end][path] === site);
    const isWithheld = end === "from" && data.sites.hidesShipments[site];
    return items.length && !isWithheld && make("p", `${verb} ${cargoText(items)}.`);
  });
  const source = data.sites.isSource[site] && make("p", "A source of waste.");
  return [make("h3", data.sites.label[site]), source, ...facilities, ...hauls];
}

// The metres from a place to each stretch that passes a test, nearest first.
function stretchesNear(place, isWanted) {
  const east = METRES_PER_DEGREE * Math.cos((place.lat * Math.PI) / 180);
  const local = ({ lat, lng }) =>
    L.point((lng - place.lng) * east, (lat - place.lat) * METRES_PER_DEGREE);
  const [here, distances] = [L.point(0, 0), []];
  stretchLines.forEach((lines, stretch) => {
    if (!lines.length || !isWanted(stretch)) return;
    let metres = Infinity;
    for (const points of lines.map((line) => line.map(local))) {
      for (let at = 1; at < points.length; at++) {
        metres = Math.min(
          metres,
          L.LineUtil.pointToSegmentDistance(here, points[at - 1], points[at]),
        );
      }
    }
    distances.push({ stretch, metres });
  });
  return distances.sort((a, b) => a.metres - b.metres);
}

const roadName = (at) =>
  data.stretches.name[at] || (data.stretches.on_road[at] ? "an unnamed road" : "the way to a site");
const tapRadiusM = () =>
  map.distance(map.containerPointToLatLng([0, 0]), map.containerPointToLatLng([TAP_RADIUS_PX, 0]));

function loadsText(stretch, now) {
  if (isToday()) {
    const planned = traffic(state.plan, { ...state.filter, period: 1 }).loads[stretch];
    const when = data.periods > 1 ? ` in ${periodText(1)}` : "";
    const today = `${figure(now.loads[stretch])} truckloads${trucksText(now.loads[stretch], 1)} today`;
    if (data.todayIsPartial) return `At least ${today}, as only some producers are recorded`;
    return `${today}, against ${figure(planned)} in ${planName(state.plan)}${when}`;
  }
  const other = data.plans.length > 1 && traffic(state.other, state.filter).loads[stretch];
  const against = other === false ? "" : `, against ${figure(other)} in ${planName(state.other)}`;
  const rate = trucksText(now.loads[stretch], state.filter.period);
  return `${figure(now.loads[stretch])} truckloads${rate} in ${planName(state.plan)}${against}`;
}

function stretchDetails(stretch, now) {
  const items = cargo(drawnPlan(), state.filter, (path) => pathStretches[path].includes(stretch));
  return [
    make(
      "h3",
      data.stretches.name[stretch] || roadName(stretch).replace(/^./, (c) => c.toUpperCase()),
    ),
    make("p", `${loadsText(stretch, now)}.`),
    items.length && make("p", `Carries ${cargoText(items)}.`),
    !data.stretches.on_road[stretch] && make("p.note", "Drawn straight: the road is not known."),
  ];
}

function surroundings(place, now) {
  const roads = stretchesNear(place, (at) => now.tonnes[at] > 0 && !data.stretches.schematic[at]);
  const inBand = roads.filter(({ stretch, metres }) => metres <= now.bandM[stretch]);
  const lines = [];
  if (inBand.length) {
    const { stretch } = inBand.reduce((a, b) =>
      now.loads[b.stretch] > now.loads[a.stretch] ? b : a,
    );
    const within = `The busiest truck route within ${figure(now.bandM[stretch])} m is ${roadName(stretch)}`;
    lines.push(`${within}: ${loadsText(stretch, now)}.`);
  } else if (roads.length) {
    const nearest = `The nearest is ${roadName(roads[0].stretch)}, ${distance(roads[0].metres)} away.`;
    const bandM = Math.min(...roads.map(({ stretch }) => now.bandM[stretch]));
    lines.push(`No truck route passes within ${figure(bandM)} m. ${nearest}`);
  }
  if (data.stretches.schematic.some((isSchematic, at) => isSchematic && now.tonnes[at] > 0)) {
    lines.push("Hauls whose route is not known are left out.");
  }
  const [nearest] = workingSites(drawnPlan())
    .map((site) => ({ site, metres: map.distance(place, data.sites.place[site]) }))
    .sort((a, b) => a.metres - b.metres);
  if (nearest) {
    const kinds = builtAt(drawnPlan(), nearest.site).map((at) => data.facilities.technology[at]);
    const name = `${data.sites.label[nearest.site]} (${kinds.join(", ")})`;
    lines.push(`The nearest facility is ${name}, ${distance(nearest.metres)} away.`);
  }
  return (lines.length ? lines : ["The plan has nothing near here."]).map((line) =>
    make("p", line),
  );
}

// `describe` is kept, so that the details follow when another plan or filter is chosen.
function openDetails(place, describe) {
  const size = map.getSize();
  const popup = L.popup({
    maxWidth: Math.min(280, size.x - 110),
    maxHeight: size.y - 110,
    autoPanPaddingTopLeft: [50, 10],
  });
  const fill = () => {
    const caution = data.isApproximate ? " Amounts are approximate." : "";
    const note = make("p.note", `For ${filterText()}.${caution}`);
    const content = make("div", ...describe(traffic(drawnPlan(), state.filter)), note);
    content.setAttribute("role", "status");
    popup.setContent(content);
  };
  fill();
  popup.setLatLng(place).openOn(map);
  describeOpenPlace = fill;
  popup.on("remove", () => describeOpenPlace === fill && (describeOpenPlace = null));
}

const openSite = (site) => openDetails(data.sites.place[site], () => siteDetails(site));

function openPassed([lat, lon, kind, name, loads]) {
  const plan = planName(state.plan);
  const passes = `${figure(loads)} truckloads${trucksText(loads)} pass in ${plan}.`;
  const content = make("div", make("h3", name || `Unnamed ${kind}`), make("p", passes));
  L.popup().setContent(content).setLatLng([lat, lon]).openOn(map);
}

function openPlace(place) {
  const reachM = tapRadiusM();
  const [site] = data.sites.place
    .map((where, at) => ({
      at,
      metres: where && data.sites.isSource[at] ? map.distance(place, where) : Infinity,
    }))
    .sort((a, b) => a.metres - b.metres);
  if (site.metres < reachM / 2) return openSite(site.at);
  const shown = [drawnPlan(), ...(isOn("show-change") ? [state.other] : [])];
  const drawn = shown.map((plan) => traffic(plan, state.filter).tonnes);
  const [road] = stretchesNear(place, (at) => drawn.some((tonnes) => tonnes[at] > 0));
  if (road && road.metres < reachM * 0.7)
    return openDetails(place, (now) => stretchDetails(road.stretch, now));
  return openDetails(place, (now) => [
    make("h3", isToday() ? "Here, today" : `Here, in ${planName(state.plan)}`),
    ...surroundings(place, now),
  ]);
}

function enableStreetSearch() {
  const { name, street, lat, lon } = data.streets;
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  const plainNames = name.map(plain);
  const input = byId("street");
  let [lastQuery, turn] = ["", 0];

  // One point for each street that matches, whole names first.
  function matches(query) {
    const rows = [...name.keys()].filter((at) => query && plainNames[at].includes(query));
    const whole = rows.filter((at) => plainNames[at] === query);
    const seen = new Set();
    return (whole.length ? whole : rows).filter(
      (at) => !seen.has(street[at]) && seen.add(street[at]),
    );
  }

  function search() {
    const query = plain(input.value);
    const streetRows = matches(query);
    turn = query === lastQuery ? (turn + 1) % streetRows.length : 0;
    lastQuery = query;
    const status = byId("find-status");
    if (!streetRows.length) {
      status.textContent = query && "This map has no such street. Tap the place instead.";
      return;
    }
    const next = make("button.link", "Show the next");
    next.addEventListener("click", () => {
      search();
      status.querySelector("button").focus({ preventScroll: true });
    });
    status.replaceChildren(
      ...(streetRows.length > 1 ? [`Street ${turn + 1} of ${streetRows.length} that match. `, next] : []),
    );
    const at = streetRows[turn];
    const place = L.latLng(lat[at], lon[at]);
    map.fitBounds(place.toBounds(5 * data.bandM), { animate: false });
    openDetails(place, (now) => [
      make("h3", `${name[at]}, at this point`),
      ...surroundings(place, now),
    ]);
  }

  input.addEventListener("input", (event) => {
    const names = new Set(matches(plain(input.value)).map((at) => name[at]));
    byId("street-names").replaceChildren(
      ...[...names].slice(0, 20).map((text) => new Option(text)),
    );
    // Picking from the list is the one kind of input that is not typed.
    const isPicked = !event.inputType || event.inputType === "insertReplacementText";
    if (isPicked && names.has(input.value)) search();
  });
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    search();
  });
}
