// Routes and their exposure band on the map.
const { map, tiles } = window.hazplan;
// More is darker than fewer, so that the two differ in grey too.
const COLOURS = {
  route: "#c4480a",
  carried: "#12408f",
  more: "#a83500",
  fewer: "#3d9fdc",
  unchanged: "#66747f",
  band: "#fff9e6",
  rim: "#e0a93a",
  worst: "#5b1470",
  found: "#19c2d6",
};
const [THINNEST_PX, WIDEST_PX] = [1.25, 8];
const RIM_PX = 1;
const DOUBLE_LINE_PX = 1.5;
const EQUATOR_M = 40075017;

for (const [name, zIndex] of [
  ["band", 300],
  ["found", 340],
  ["routes", 350],
  ["labels", 610],
]) {
  Object.assign(map.createPane(name).style, { zIndex, pointerEvents: "none" });
}
const bandLayer = L.layerGroup().addTo(map);
const routeLayer = L.layerGroup().addTo(map);

function decodeLine(steps) {
  const values = accumulate(steps, 2).map((value) => value / data.stepsPerDegree);
  return Array.from({ length: values.length / 2 }, (_, at) =>
    L.latLng(values[2 * at], values[2 * at + 1]),
  );
}
const stretchLines = data.stretches.lines.map((lines) => lines.map(decodeLine));

const isOn = (id) => Boolean(byId(id)?.checked);
const isToday = () => isOn("show-today");
const drawnPlan = () => (isToday() ? TODAY : state.plan);
const heaviestByFilter = new Map();

// One scale for all plans, so that a wider line is always a heavier one.
function heaviestTonnes() {
  const filter = isToday() ? { ...state.filter, period: 1 } : state.filter;
  const key = JSON.stringify(filter);
  if (!heaviestByFilter.has(key)) {
    const plans = [...data.plans.keys(), ...(data.today ? [TODAY] : [])];
    const byPlan = plans.map((plan) => largest(traffic(plan, filter).tonnes));
    heaviestByFilter.set(key, largest(byPlan));
  }
  return heaviestByFilter.get(key);
}

function widthPx(amount, most) {
  return Math.round(2 * (THINNEST_PX + (WIDEST_PX - THINNEST_PX) * (amount / most) ** 0.6)) / 2;
}

// Stretches that look alike become one shape, which keeps a state's roads quick to draw.
function drawStretches(styleOf) {
  const groups = new Map();
  stretchLines.forEach((lines, stretch) => {
    const style = lines.length && styleOf(stretch);
    if (!style) return;
    if (!data.stretches.on_road[stretch]) {
      Object.assign(style, {
        dashArray: `${3 + style.weight} ${2 + style.weight / 2}`,
        lineCap: "butt",
      });
    }
    // Another mode than the road is a double line, which shows in grey too.
    if (!data.stretches.isDriven[stretch]) {
      Object.assign(style, { weight: style.weight + DOUBLE_LINE_PX, className: "route carried" });
    }
    const key = JSON.stringify(style);
    if (!groups.has(key)) groups.set(key, { style, lines: [] });
    groups.get(key).lines.push(...lines);
  });
  routeLayer.clearLayers();
  const cores = [];
  for (const { style, lines } of [...groups.values()].sort(
    (a, b) => a.style.weight - b.style.weight,
  )) {
    const options = { className: "route", ...style, pane: "routes", interactive: false };
    L.polyline(lines, options).addTo(routeLayer);
    if (style.className) {
      const core = { color: "#fff", weight: DOUBLE_LINE_PX, className: "core" };
      cores.push(L.polyline(lines, { ...options, ...core }));
    }
  }
  for (const core of cores) core.addTo(routeLayer);
}

function widthKey(text, px, kind = "route") {
  const line = make("i.line");
  Object.assign(line.style, { borderTopWidth: `${px}px`, borderColor: COLOURS[kind] });
  return make("li", line, text);
}

function roundDown(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [5, 2, 1].find((step) => step * decade <= value * (1 + 1e-9));
}

function drawTonnes(now) {
  const most = heaviestTonnes();
  drawStretches((at) => {
    const color = data.stretches.isDriven[at] ? COLOURS.route : COLOURS.carried;
    return now.tonnes[at] > 0 && { color, weight: widthPx(now.tonnes[at], most) };
  });
  const samples = (most ? [25, 4, 1] : []).map((part) => roundDown(inUnits(most / part, "t")));
  byId("width-title").textContent = isToday() ? _("{Tonnes} hauled today") : _("{Tonnes} hauled");
  byId("widths").replaceChildren(
    ...samples.map((amount) => widthKey(figure(amount), widthPx(amount, inUnits(most, "t")))),
  );
}

function drawChange(now, before) {
  const change = now.carried.map((loads, at) => loads - before.carried[at]);
  const most = largest(change.map(Math.abs));
  drawStretches((at) => {
    const size = Math.abs(change[at]);
    if (size < LEAST_LOADS) return now.carried[at] > 0 && { color: COLOURS.unchanged, weight: 1 };
    return { color: change[at] > 0 ? COLOURS.more : COLOURS.fewer, weight: widthPx(size, most) };
  });
  const sample = most >= LEAST_LOADS && roundDown(most);
  const amount = figure(sample);
  const keys = Object.entries({
    more: _("{amount} more", { amount }),
    fewer: _("{amount} fewer", { amount }),
  });
  byId("width-title").textContent = _("Truckloads against plan {plan}", { plan: state.other + 1 });
  byId("widths").replaceChildren(
    ...(sample ? keys.map(([kind, text]) => widthKey(text, widthPx(sample, most), kind)) : []),
    widthKey(_("no change"), 1, "unchanged"),
  );
}

function bandWidthPx(bandM) {
  const parallelM = EQUATOR_M * Math.cos((map.getCenter().lat * Math.PI) / 180);
  return (2 * bandM * 256 * 2 ** map.getZoom()) / parallelM;
}

// The band is a line as wide as it is on the ground, and a disc round each facility. Drawn first
// a little wider in another colour, it gets one rim round the whole. The pane tints what is below.
function drawBand(now) {
  bandLayer.clearLayers();
  if (!data.bandM) return;
  const isShown = isOn("show-band") && !isOn("show-change") && !chosenRound();
  byId("band-key").hidden = !isShown;
  if (!isShown) return;
  // From far away the routes hide their band.
  const bands = [...new Set(now.bandM)].filter((bandM) => bandWidthPx(bandM) > WIDEST_PX / 2);
  byId("band-narrow").hidden = bandWidthPx(data.bandM) > WIDEST_PX / 2;
  for (const [color, extraPx] of [
    [COLOURS.rim, 2 * RIM_PX],
    [COLOURS.band, 0],
  ]) {
    const style = { color, pane: "band", interactive: false };
    for (const bandM of bands) {
      const px = bandWidthPx(bandM);
      const isRoute = (_, at) => now.bandM[at] === bandM && !data.stretches.schematic[at];
      // Close up, a road off the screen can have its band on it.
      const options = { ...style, weight: px + extraPx, noClip: px > map.getSize().y / 10 };
      L.polyline(stretchLines.filter(isRoute).flat(), options).addTo(bandLayer);
    }
    for (const site of [...workingSites(drawnPlan()), ...now.terminals]) {
      const disc = { ...style, radius: data.siteRadiusM, weight: extraPx, fillOpacity: 1 };
      L.circle(data.sites.place[site], disc).addTo(bandLayer);
    }
  }
}
