// Sources, facilities and other places on the map.
const siteLayer = L.layerGroup().addTo(map);
const terminalLayer = L.layerGroup().addTo(map);
const accidentLayer = L.layerGroup().addTo(map);
const GLYPH_PX = 20;
const TERMINAL_PX = [22, 13];

const facilitiesAt = new Map();
data.facilities.site.forEach((site, facility) => {
  if (data.sites.place[site]) facilitiesAt.set(site, [...(facilitiesAt.get(site) || []), facility]);
});
// The modules that stand on the map. Rounds may have been given other sites than their plan has.
function standing(plan, facility) {
  if (plan === TODAY) return data.facilities.today[facility];
  return chosenRound()?.set.modules[facility] ?? modulesOf(plan, facility, state.filter.period);
}
const builtAt = (plan, site) => (facilitiesAt.get(site) || []).filter((at) => standing(plan, at));
const isIdle = (plan, facility) =>
  plan !== TODAY && !chosenRound() && data.plans[plan].idle.includes(facility);
const isWorking = (plan, site) => builtAt(plan, site).some((at) => !isIdle(plan, at));
const workingSites = (plan) => [...facilitiesAt.keys()].filter((site) => isWorking(plan, site));

// Where a site stands in the comparison: "opens", "closes", "changes", or "" if it does not differ.
function siteChange(site) {
  const differs = (at) =>
    standing(state.plan, at) !== standing(state.other, at) ||
    (state.filter.period === null && isRetimed(state.plan, state.other, at));
  if (!isOn("show-change") || !facilitiesAt.get(site).some(differs)) return "";
  if (!builtAt(state.other, site).length) return "opens";
  return builtAt(state.plan, site).length ? "changes" : "closes";
}

// A change in a word, and with the site's name.
function changeTexts(at) {
  const site = data.sites.label[at];
  return {
    opens: [_("opens"), _("{site} opens", { site })],
    closes: [_("closes"), _("{site} closes", { site })],
    changes: [_("changes"), _("{site} changes", { site })],
  }[siteChange(at)];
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
  for (const place of data.sites.place.filter((at, site) => at && data.sites.isGateway[site])) {
    const icon = L.divIcon({ html: make("i.gateway"), className: "", iconSize: [14, 14] });
    L.marker(place, { icon, interactive: false, keyboard: false }).addTo(map);
  }
}

function drawTerminals(onChoose) {
  data.sites.place.forEach((place, site) => {
    if (!place || !data.sites.isTerminal[site]) return;
    const icon = L.divIcon({ html: make("i.terminal"), className: "", iconSize: TERMINAL_PX });
    L.marker(place, { icon, title: data.sites.label[site] })
      .on("click", () => onChoose(site))
      .on("keypress", (event) => event.originalEvent.key === "Enter" && onChoose(site))
      .addTo(terminalLayer);
  });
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
    `div.site.${isBuilt ? "built" : "unused"}${change && `.changed.is-${change}`}`,
    ...glyphs,
  );
  html.style.height = "100%";
  return L.divIcon({ html, className: "", iconSize: size });
}

function drawSites(onChoose) {
  siteLayer.clearLayers();
  for (const [site, candidates] of facilitiesAt) {
    const [built, change] = [builtAt(drawnPlan(), site), siteChange(site)];
    const isBuilt = built.length > 0;
    if (!isBuilt && !change && !isOn("show-unbuilt")) continue;
    L.marker(data.sites.place[site], {
      icon: siteIcon(isBuilt ? built : candidates, isBuilt, change),
      title: data.sites.label[site],
      keyboard: isBuilt,
      opacity: isBuilt && !isWorking(drawnPlan(), site) ? 0.45 : 1,
      zIndexOffset: isBuilt ? 1000 : 0,
    })
      .on("click", () => onChoose(site))
      .on("keypress", (event) => event.originalEvent.key === "Enter" && onChoose(site))
      .addTo(siteLayer);
  }
  const changes = new Set([...facilitiesAt.keys()].map(siteChange));
  for (const key of all("[data-change]")) key.hidden = !changes.has(key.dataset.change);
}

// The worst stretches for a release, and the schools and other places that trucks pass.
function drawAccidents(onChoose) {
  accidentLayer.clearLayers();
  const { worst, places } =
    isToday() || chosenRound() ? { worst: [], places: [] } : data.plans[state.plan];
  if (byId("place-key")) byId("place-key").hidden = !isOn("show-places");
  const mark = (where, html, size, title) =>
    L.marker(where, {
      icon: L.divIcon({ html, className: "", iconSize: [size, size] }),
      title,
      keyboard: false,
      zIndexOffset: 1100,
    }).addTo(accidentLayer);
  for (const place of isOn("show-places") ? places : []) {
    const [lat, lon, title] = place;
    mark([lat, lon], make("i.place"), 9, title).on("click", () => onChoose(place));
  }
  (isOn("show-change") ? [] : worst).forEach(({ title, place, lines }, at) => {
    const style = { color: COLOURS.worst, weight: 4, interactive: false, className: "worst-line" };
    L.polyline(lines.map(decodeLine), style).addTo(accidentLayer);
    mark(place, make("i.worst", String(at + 1)), 16, title).on("click", () =>
      map.fire("click", { latlng: L.latLng(place) }),
    );
  });
}
