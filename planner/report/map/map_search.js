// Finding a street by what a resident would type, and saying what the plan means for it.
const STREET_ZOOM = 15;
const MOST_NAMES = 20;
// Names fit in tiers: with all that was typed, with all but a house number, with that and a longer
// name, and then only roughly.
const TIER = 100;
const ROUGH_FIT = 2 * TIER;
const foundLayer = L.layerGroup().addTo(map);

// Streets of one name in different places are listed apart.
const streets = (data.streets?.name ?? []).map((name, at) => ({
  name,
  lines: data.streets.lines[at].map(decodeLine),
}));

// The words of a name, without accents, capitals or apostrophes.
function wordsOf(text) {
  const plain = text.normalize("NFKD").toLowerCase().replaceAll("ß", "ss");
  return plain.replace(/[\p{M}'’]/gu, "").match(/[\p{L}\p{N}]+/gu) ?? [];
}

const isNumber = (word) => /^\d/.test(word);
const isOfHouse = (word) => isNumber(word) || /^n(o|r|ro)?$/.test(word);

// Whether a word is the start of another, as "av" is of "avenida", or its outline, as "rd" is.
function shortens(short, long) {
  if (isNumber(short) || short[0] !== long[0]) return false;
  if (long.startsWith(short)) return true;
  return short.length <= 4 && new RegExp(`^${[...short].join(".*")}$`, "u").test(long);
}

// How badly a name fits the typed words, from 0 for the very same words up to Infinity.
function misfit(typed, name) {
  if (typed.join("") === name.join("")) return 0;
  const [spare, left] = [[...typed], [...name]];
  // Takes the words that fit each other off both lists, and returns the typed ones.
  const pair = (fits) =>
    [...spare].filter((word) => {
      const at = left.findIndex((other) => fits(word, other));
      return at >= 0 && left.splice(at, 1) && spare.splice(spare.indexOf(word), 1);
    });
  const same = pair((word, other) => word === other).filter((word) => !isNumber(word));
  const shortened = pair(shortens);
  // The map may have "Av." for the reader's "Avenida", but its "Brasil" is no "Brasilia".
  const spelt = pair((word, other) => same.length && other.length <= 4 && shortens(other, word));
  const cost = 2 * (shortened.length + spelt.length) + 3 * left.length;
  if (!spare.length) return cost;
  if (!spare.some(isNumber) && name.join("").includes(typed.join(""))) return 3 * TIER + cost;
  // A spare number is a house's, unless the name has another: Ruta 44 is not Ruta 43.
  const words = spare.filter((word) => !isOfHouse(word)).length;
  if (!words && !left.some(isNumber) && same.length + shortened.length) {
    return (left.length ? 2 : 1) * TIER + cost;
  }
  return same.length && !left.length ? (3 + words) * TIER + cost : Infinity;
}

// The names in the best tier that has any, the best first.
function fittingNames(text, wordsByName) {
  // An address may go on with a town.
  const typed = wordsOf(text.match(/^\P{L}*[^,]*/u)[0]);
  if (!typed.length) return [];
  const fits = [...wordsByName]
    .map(([name, words]) => ({ name, misfit: name === text.trim() ? 0 : 1 + misfit(typed, words) }))
    .filter(({ misfit }) => misfit < Infinity)
    .sort((a, b) => a.misfit - b.misfit);
  // "Sauce 100" finds Avenida El Sauce beside Sauce, as it does without the number.
  const tier = ({ misfit }) => Math.floor(misfit / TIER - (misfit >= ROUGH_FIT));
  return fits.filter((fit) => tier(fit) === tier(fits[0])).slice(0, MOST_NAMES);
}

// The streets of a name, each with the stretches of the routes that lie on it. A listed lane is
// not among the streets, and is found all the same.
function streetsNamed(name) {
  const stretches = [...data.stretches.name.keys()].filter(
    (at) => data.stretches.name[at] === name,
  );
  const shapes = streets.filter((street) => street.name === name).map(({ lines }) => lines);
  if (!shapes.length)
    return [{ name, stretches, lines: stretches.flatMap((at) => stretchLines[at]) }];
  const nearest = ([start]) => shapesNear(pointShape(start), shapes)[0].at;
  const owners = stretches.map((at) => stretchLines[at].map(nearest));
  return shapes.map((lines, street) => ({
    name,
    lines,
    stretches: stretches.filter((at, row) => owners[row].includes(street)),
  }));
}

const mostLoads = ({ stretches }, on) => on.loads[busiest(stretches, on)] ?? 0;

// A reader who hears that a street is quiet must hear of a busier one that they may have meant.
function busierMatch(street, matches, now) {
  const [first] = [...matches].sort((a, b) => mostLoads(b, now) - mostLoads(a, now));
  if (mostLoads(first, now) <= mostLoads(street, now)) return "";
  return _("Another match, {street}, has {loads} at its busiest point.", {
    street: first.name,
    loads: truckloads(mostLoads(first, now), isToday() ? 1 : state.filter.period),
  });
}

function streetDetails(street, matches, now) {
  const { name, lines, stretches } = street;
  const pick = (on) => busiest(stretches, on);
  const usedKm = sum(stretches.map((at) => (now.loads[at] > 0 ? data.stretches.km[at] : 0)));
  const [loads, against] = [loadsText(pick, now), rival()];
  const busiestPoint = _("At its busiest point: {loads}.", { loads });
  let own;
  if (pick(now) !== undefined) {
    own = [
      `${busiestPoint} ${_("Trucks use {distance} of it.", { distance: distance(1000 * usedKm) })}`,
    ];
  } else {
    const isCompared = isToday() || (against && pick(against.on) !== undefined);
    const unused = _("No trucks use it in plan {plan}.", { plan: state.plan + 1 });
    own = [isCompared ? busiestPoint : unused, ...routesAround(lines, now)];
  }
  own.splice(1, 0, busierMatch(street, matches, now));
  const along = roundsAlong(street);
  if (along) own = [along, `${_("With direct hauls only:")} ${own[0]}`, ...own.slice(1)];
  else own.push(roundsAround(lines));
  return [make("h3", name), ...paragraphs(...own, nearestFacility(lines))];
}

// Marks a street, and fits it into the part of the map that its details leave free.
function showStreet(street, matches) {
  if (chosenRound()) showOnly("");
  const style = { color: COLOURS.found, weight: 16, opacity: 0.75, className: "found" };
  L.polyline(street.lines, { ...style, pane: "found", interactive: false }).addTo(foundLayer);
  const bounds = street.lines.length ? boundsOf(street.lines) : map.getBounds();
  const top = [bounds.getNorth(), bounds.getCenter().lng];
  const popup = openDetails(top, (now) => streetDetails(street, matches, now), "above-street");
  const padding = {
    paddingTopLeft: [60, popup.getElement().offsetHeight + 30],
    paddingBottomRight: [16, 24],
  };
  map.fitBounds(bounds, { ...padding, maxZoom: STREET_ZOOM, animate: false });
  // A phone's keyboard would cover the answer.
  if (matchMedia("(pointer: coarse)").matches) byId("street").blur();
  byId("map-view").scrollIntoView({ block: "nearest" });
}

function clearSearch() {
  map.closePopup();
  foundLayer.clearLayers();
  byId("find-status").replaceChildren();
}

function enableStreetSearch() {
  const names = new Set([...data.streets.name, ...data.stretches.name.filter(Boolean)]);
  const [input, status] = [byId("street"), byId("find-status")];
  let wordsByName = null;
  const fitting = () => {
    wordsByName ??= new Map([...names].map((name) => [name, wordsOf(name)]));
    return fittingNames(input.value, wordsByName);
  };

  function search(turn = 0) {
    clearSearch();
    const now = traffic(drawnPlan(), state.filter);
    const found = fitting()
      .flatMap(({ name, misfit }) => streetsNamed(name).map((street) => ({ ...street, misfit })))
      .sort((a, b) => a.misfit - b.misfit || mostLoads(b, now) - mostLoads(a, now));
    if (!found.length) {
      status.textContent = input.value && _("This map has no such street. Tap the place instead.");
      return;
    }
    const next = make("button.link", _("Show the next"));
    next.addEventListener("click", () => {
      search((turn + 1) % found.length);
      status.querySelector("button").focus({ preventScroll: true });
    });
    const count = _("Street {number} of {count} that match.", {
      number: turn + 1,
      count: found.length,
    });
    status.replaceChildren(
      found[0].misfit >= ROUGH_FIT ? `${_("No street has just that name.")} ` : "",
      ...(found.length > 1 ? [`${count} `, next] : []),
    );
    showStreet(found[turn], found);
  }

  input.addEventListener("input", (event) => {
    clearSearch();
    byId("street-names").replaceChildren(...fitting().map(({ name }) => new Option(name)));
    // Picking from the list is the one kind of input that is not typed.
    const isPicked = !event.inputType || event.inputType === "insertReplacementText";
    if (isPicked && names.has(input.value)) search();
  });
  byId("find").addEventListener("submit", (event) => {
    event.preventDefault();
    search();
  });
}
