// Collection rounds, which the map shows one at a time in place of a plan's direct hauls.
const roundLayer = L.layerGroup().addTo(map);
const MOST_ROUNDS_NAMED = 6;
const SAME_STREET_M = 100; // Simplified lines of one street may lie this far apart.

// Each round by the key that its row in the table has too. A `set` is the rounds of one analysis.
const rounds = new Map(
  data.rounds.flatMap((set) =>
    set.tours.map((tour) => [
      `${set.analysis}-${tour.tour}`,
      { ...tour, set, lines: tour.lines.map(decodeLine) },
    ]),
  ),
);
const chosenRound = () => rounds.get(byId("round")?.value);
const roundsOf = (set) => [...rounds.values()].filter((round) => round.set === set);

const roundName = ({ tour, vehicle, site }) =>
  _("{number}: {vehicle} from {site}", { number: tour, vehicle, site: data.sites.label[site] });

function drawRound(round) {
  const dashArray = data.bandM ? null : "7 5";
  const style = { pane: "routes", interactive: false, dashArray };
  const others = roundsOf(round.set).flatMap(({ lines }) => lines);
  routeLayer.clearLayers();
  L.polyline(others, { ...style, color: COLOURS.unchanged, weight: 1.5 }).addTo(roundLayer);
  const chosen = { color: COLOURS.route, weight: 4.5, className: "round" };
  L.polyline(round.lines, { ...style, ...chosen }).addTo(roundLayer);
  round.stops.forEach((site, at) => {
    const icon = L.divIcon({
      html: make("i.stop", `${at + 1}`),
      className: "",
      iconSize: [18, 18],
    });
    L.marker(data.sites.place[site], { icon, title: data.sites.label[site], zIndexOffset: 1100 })
      .on("click", () => openSite(site))
      .addTo(roundLayer);
  });
  byId("width-title").textContent = _("Collection rounds");
  byId("widths").replaceChildren(
    widthKey(_("The chosen round"), 4.5),
    make("li", make("i.stop", "1"), _("Its stops in order")),
    widthKey(_("Other rounds"), 1.5, "unchanged"),
  );
}

function roundSummary(round) {
  const values = { round: roundName(round), distance: distance(1000 * round.km) };
  return [
    ngettext(
      "Round {round}, with {n} stop in {distance}.",
      "Round {round}, with {n} stops in {distance}.",
      round.stops.length,
      values,
    ),
    ngettext("It is driven once.", "It is driven {n} times.", round.times),
    _("Onward hauls from the facilities are not drawn."),
  ].join(" ");
}

function roundNumbers(some) {
  const numbers = some.slice(0, MOST_ROUNDS_NAMED).map(({ tour }) => `${tour}`);
  const rest = some.length - numbers.length;
  return andList(rest ? [...numbers, ngettext("{n} other", "{n} others", rest)] : numbers);
}

// Sentences on the rounds that stop or start at a site.
function roundsAt(site) {
  const { set, stops, tour } = chosenRound();
  const served = roundsOf(set).filter((round) => round.site === site || round.stops.includes(site));
  const values = { stop: stops.indexOf(site) + 1, number: tour, rounds: roundNumbers(served) };
  return [
    values.stop && _("Stop {stop} of round {number}.", values),
    served.length &&
      ngettext("Round {rounds} calls here.", "Rounds {rounds} call here.", served.length, values),
  ];
}

// The chosen plan's rounds within some metres of a place or a street. Null if it has none at all.
function roundsWithin(here, reachM) {
  const set = chosenRound()?.set ?? data.rounds.find(({ plan }) => plan === state.plan);
  if (!set || !data.bandM || isToday() || !here.length) return null;
  const all = roundsOf(set);
  return shapesNear(
    here,
    all.map(({ lines }) => lines),
    reachM,
  )
    .filter(({ metres }) => metres <= reachM)
    .map(({ at }) => all[at])
    .sort((a, b) => a.tour - b.tour);
}

// A sentence on the rounds that drive along a street, or a blank if none does.
function roundsAlong({ name, lines }) {
  // A round lists its streets by name, which another street far away may have too.
  const along = roundsWithin(lines, SAME_STREET_M)?.filter(({ streets }) => streets.includes(name));
  if (!along?.length) return "";
  return ngettext(
    "With collection rounds, {n} trip drives along it (round {rounds}).",
    "With collection rounds, {n} trips drive along it (rounds: {rounds}).",
    sum(along.map(({ times }) => times)),
    { rounds: roundNumbers(along) },
  );
}

// A sentence on the rounds in reach of a place or a street, or a blank if the plan has none.
function roundsAround(here) {
  const near = roundsWithin(here, data.bandM);
  if (!near) return "";
  const values = { band: bandText(data.bandM), rounds: roundNumbers(near) };
  if (!near.length) return _("No collection round passes within {band}.", values);
  const trips = sum(near.map(({ times }) => times));
  return ngettext(
    "With collection rounds, {n} trip passes within {band} (round {rounds}).",
    "With collection rounds, {n} trips pass within {band} (rounds: {rounds}).",
    trips,
    values,
  );
}

function showRound(key) {
  const round = rounds.get(key);
  choose(round.set.plan);
  byId("round").value = key;
  clearSearch();
  showOnly("round");
  fitMapTo(boundsOf(round.lines));
}

function enableRounds() {
  const list = byId("round");
  for (const set of data.rounds) {
    const options = [...rounds].flatMap(([key, round]) =>
      round.set === set ? [new Option(roundName(round), key)] : [],
    );
    const label = _("{label}: {text}", { label: data.plans[set.plan].title, text: set.title });
    list.append(Object.assign(make("optgroup", ...options), { label }));
  }
  // A plan that has rounds starts with the first of them.
  list.value = [...rounds].find(([, { set }]) => set.plan === state.plan)?.[0] ?? "";
  list.addEventListener("change", () => list.value && showRound(list.value));
  document.addEventListener("click", (event) => {
    const button = event.target.closest("tr")?.querySelector("[data-round]");
    if (!button) return;
    showRound(button.dataset.round);
    goTo("map-view");
  });
}
