// Sources, facilities and the names on the map.
const siteLayer = L.layerGroup().addTo(map);
const labelLayer = L.layerGroup().addTo(map);
const GLYPH_PX = 20;
const PIXELS_PER_SITE_NAME = 26000;
const PIXELS_PER_STREET_NAME = 45000;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `700 12px ${getComputedStyle(document.body).fontFamily}`;

const facilitiesAt = new Map();
data.facilities.site.forEach((site, facility) => {
  if (data.sites.place[site]) facilitiesAt.set(site, [...(facilitiesAt.get(site) || []), facility]);
});
const builtAt = (plan, site) => (facilitiesAt.get(site) || []).filter((at) => modulesOf(plan, at));
const builtSites = (plan) => [...facilitiesAt.keys()].filter((site) => builtAt(plan, site).length);

// Where a site stands in the comparison: "opens", "closes", "changes", or "" if it does not differ.
function siteChange(site) {
  const differs = (at) => modulesOf(state.plan, at) !== modulesOf(state.other, at);
  if (!isOn("show-change") || !facilitiesAt.get(site).some(differs)) return "";
  if (!builtAt(state.other, site).length) return "opens";
  return builtAt(state.plan, site).length ? "changes" : "closes";
}

function drawSources() {
  const places = data.sites.place.filter((place, site) => place && data.sites.isSource[site]);
  // Lines of no length with round ends: one shape for all the dots, and one for their rims.
  const dots = places.map((place) => [place, place]);
  const draw = (color, weight) =>
    L.polyline(dots, { color, weight, interactive: false }).addTo(map);
  // The rims of many would hide the routes.
  const areFew = places.length <= 100;
  if (areFew) draw("#fff", 7);
  draw("#3d4750", areFew ? 5.4 : places.length <= 400 ? 3.6 : 2.4);
}

function siteIcon(facilities, isBuilt, change) {
  const roles = [...new Set(facilities.map((at) => data.facilities.role[at]))];
  const glyphs = roles.map((role) => {
    const glyph = document.querySelector(`#legend [data-role="${role}"] svg`).cloneNode(true);
    glyph.classList.toggle("unbuilt", !isBuilt);
    return glyph;
  });
  const size = [GLYPH_PX * glyphs.length + 8, GLYPH_PX + 8];
  const html = make(
    `div.site.${isBuilt ? "built" : "unused"}${change ? ".changed" : ""}`,
    ...glyphs,
  );
  html.style.height = "100%";
  return L.divIcon({ html, className: "", iconSize: size });
}

function drawSites(onChoose) {
  siteLayer.clearLayers();
  for (const [site, candidates] of facilitiesAt) {
    const [built, change] = [builtAt(state.plan, site), siteChange(site)];
    const isBuilt = built.length > 0;
    if (!isBuilt && !change && !isOn("show-unbuilt")) continue;
    L.marker(data.sites.place[site], {
      icon: siteIcon(isBuilt ? built : candidates, isBuilt, change),
      title: data.sites.label[site],
      keyboard: isBuilt,
      zIndexOffset: isBuilt ? 1000 : 0,
    })
      .on("click", () => onChoose(site))
      .on("keypress", (event) => event.originalEvent.key === "Enter" && onChoose(site))
      .addTo(siteLayer);
  }
}

// Names are placed in order of importance, wherever they fit on the map and cover nothing.
function drawLabels() {
  labelLayer.clearLayers();
  const size = map.getSize();
  const boxAt = (point, width, height) =>
    L.bounds(point.subtract([width / 2, height / 2]), point.add([width / 2, height / 2]));
  const named = [...facilitiesAt.keys()].filter(
    (s) => builtAt(state.plan, s).length || siteChange(s),
  );
  const points = named.map((site) => map.latLngToContainerPoint(data.sites.place[site]));
  const controls = [L.bounds([0, 0], [50, 125]), L.bounds([0, size.y - 45], [120, size.y])];
  const taken = [...controls, ...points.map((point) => boxAt(point, GLYPH_PX, GLYPH_PX))];

  function place(className, text, point, box, angle = 0) {
    if (!L.bounds([0, 0], size).contains(box) || taken.some((other) => other.overlaps(box)))
      return false;
    taken.push(box);
    const html = make("span", text);
    html.style.setProperty("--turn", `${-angle}deg`);
    html.setAttribute("aria-hidden", "true");
    const options = { pane: "labels", interactive: false, keyboard: false };
    const icon = L.divIcon({ html, className, iconSize: [0, 0] });
    return L.marker(map.containerPointToLatLng(point), { icon, ...options }).addTo(labelLayer);
  }

  // Where sites crowd, nobody could tell whose name is whose. Names appear on zooming in,
  // which paper cannot do.
  const view = map.getBounds();
  const isOnPaper = document.documentElement.classList.contains("printing");
  const room = isOnPaper ? Infinity : (size.x * size.y) / PIXELS_PER_SITE_NAME;
  const inView = named.filter((site) => view.contains(data.sites.place[site]));
  const changed = inView.filter(siteChange);
  const labelled = inView.length <= room ? inView : changed.length <= 1.5 * room ? changed : [];
  for (const site of labelled) {
    const text = data.sites.label[site] + (siteChange(site) && ` ${siteChange(site)}`);
    const width = ruler.measureText(text).width;
    const aside = width / 2 + GLYPH_PX * 0.65;
    [
      [0, -20],
      [0, 20],
      [aside, 0],
      [-aside, 0],
    ].some((offset) => {
      const point = points[named.indexOf(site)].add(offset);
      return place("site-label", text, point, boxAt(point, width, 14));
    });
  }

  siteLayer.eachLayer((marker) =>
    taken.push(boxAt(map.latLngToContainerPoint(marker.getLatLng()), 6, 6)),
  );
  const { streets } = data;
  const seen = new Set();
  for (let at = 0; streets && at < streets.name.length; at++) {
    if (seen.size >= (size.x * size.y) / PIXELS_PER_STREET_NAME) break;
    const [name, where] = [streets.name[at], [streets.lat[at], streets.lon[at]]];
    if (seen.has(name) || !view.contains(where)) continue;
    const [length, radians] = [5.5 * name.length, (streets.angle[at] * Math.PI) / 180];
    const point = map.latLngToContainerPoint(where);
    const box = boxAt(
      point,
      length * Math.cos(radians) + 22,
      length * Math.abs(Math.sin(radians)) + 22,
    );
    if (place("street-label", name, point, box, streets.angle[at])) seen.add(name);
  }
}
