// The map's controls, and its redrawing when the reader chooses something.
const FILTERS = ["material", "period", "scenario"];
const VIEWS = ["show-today", "show-change", "round"];
const CLOSE_UP_ZOOM = 13;
const WHOLE_MAP = L.latLngBounds([0, 2].map((at) => [data.bounds[at + 1], data.bounds[at]]));

// What the amounts on the map cover: "all materials, period 2, high growth".
function filterText() {
  const text = (name) => byId(name).selectedOptions[0].text;
  const { material, period, scenario } = state.filter;
  const parts = [material === null ? _("all materials") : text("material")];
  if (isToday()) {
    parts.push(_("per {period} as it is today", { period: data.periodName }));
    if (data.todayIsPartial) parts.push(_("from only the producers that are recorded"));
  } else {
    parts.push(period === null ? _("the whole time studied") : periodText(period));
    if (byId("scenario"))
      parts.push(scenario === null ? _("average of all futures") : text("scenario"));
  }
  return parts.join(", ");
}

function haulSummary({ tonnes, loads, otherwise }) {
  const values = {
    scope: filterText(),
    amount: figure(inUnits(tonnes, "t")),
    loads: truckloads(loads, isToday() ? 1 : state.filter.period),
    plan: state.other + 1,
  };
  let hauled = data.isApproximate
    ? _("For {scope}: about {amount} {tonnes} in {loads}.", values)
    : _("For {scope}: {amount} {tonnes} in {loads}.", values);
  if (otherwise) {
    Object.assign(values, { modes: data.otherModes, part: figure(inUnits(otherwise, "t")) });
    hauled = data.isApproximate
      ? _("For {scope}: about {amount} {tonnes}, of which {part} go by {modes}, and {loads}.", values)
      : _("For {scope}: {amount} {tonnes}, of which {part} go by {modes}, and {loads}.", values);
  }
  return sentences([
    isOn("show-change") &&
      _("Against plan {plan}, dark red roads gain trucks and light blue ones lose them.", values),
    isOn("show-change") &&
      data.otherModes &&
      _("A double line is not a road, and counts the truckloads that its waste would fill."),
    tonnes ? hauled : _("For {scope}: nothing is hauled.", values),
  ]);
}

function drawMap() {
  const now = traffic(drawnPlan(), state.filter);
  if (chosenRound() && chosenRound().set.plan !== state.plan) byId("round").value = "";
  roundLayer.clearLayers();
  if (chosenRound()) drawRound(chosenRound());
  else if (isOn("show-change")) drawChange(now, traffic(state.other, state.filter));
  else drawTonnes(now);
  byId("material").disabled = Boolean(chosenRound());
  for (const id of ["period", "scenario"]) if (byId(id)) byId(id).disabled = isToday();
  const planTitle = data.plans.length > 1 ? data.plans[state.plan].title : "";
  if (byId("change-title"))
    byId("change-title").textContent = _("Change from plan {plan}", { plan: state.other + 1 });
  byId("map-title").textContent = isToday() ? _("Today") : planTitle;
  drawBand(now);
  drawSites(openSite);
  drawAccidents(openPassed);
  drawLabels();
  describeOpenPlace?.();
  byId("map-summary").textContent = chosenRound()
    ? roundSummary(chosenRound())
    : haulSummary(now.total);
}

// Today's hauls, a change and a round each take the whole map, so one ends the others.
function showOnly(view) {
  for (const id of VIEWS.filter((other) => other !== view && byId(other))) {
    if (id === "round") byId(id).value = "";
    else byId(id).checked = false;
  }
  drawMap();
}

function fitMapTo(bounds) {
  // The buttons are on the left.
  map.fitBounds(bounds, { animate: false, paddingTopLeft: [46, 14], paddingBottomRight: [14, 14] });
}

function resetView() {
  clearSearch();
  fitMapTo(WHOLE_MAP);
}

function addControls() {
  const name = (button, title) => Object.assign(button, { title, ariaLabel: title });
  const link = Object.assign(make("a.reset-view", "⌂"), { href: "#", role: "button" });
  L.DomEvent.on(name(link, _("Show the whole map")), "click", (event) => {
    L.DomEvent.stop(event);
    resetView();
  });
  const control = L.control({ position: "topleft" });
  control.onAdd = () => make("div.leaflet-bar", link);
  control.addTo(map);
  const isMetric = unitFactors.m === 1;
  const scale = L.control.scale({ metric: isMetric, imperial: !isMetric });
  // Leaflet's own words are English.
  scale._updateScale = (bar, text, ratio) => {
    const [length, unit] = text.split(" ");
    const metres = ["km", "mi"].includes(unit) ? 1000 / unitFactors.km : 1 / unitFactors.m;
    L.Control.Scale.prototype._updateScale.call(scale, bar, distance(length * metres), ratio);
  };
  scale.addTo(map);
  name(all(".leaflet-control-zoom-in")[0], _("Zoom in"));
  name(all(".leaflet-control-zoom-out")[0], _("Zoom out"));
  map.on("popupopen", () => all(".leaflet-popup-close-button").forEach((x) => name(x, _("Close"))));
}

// Paper is another size than the screen. Whatever was in view stays in view.
function fitMapToPaper() {
  let view = null;
  const resize = (isPrinting) => {
    document.documentElement.classList.toggle("printing", isPrinting);
    map.invalidateSize({ animate: false });
    drawLabels();
  };
  window.addEventListener("beforeprint", () => {
    if (view) return;
    view = { centre: map.getCenter(), zoom: map.getZoom(), bounds: map.getBounds() };
    resize(true);
    if (view.bounds.contains(WHOLE_MAP)) fitMapTo(WHOLE_MAP);
    else map.fitBounds(view.bounds, { animate: false });
  });
  const restore = () => {
    if (!view) return;
    resize(false);
    map.setView(view.centre, view.zoom, { animate: false });
    view = null;
  };
  // During this event Firefox still lays the page out for paper.
  window.addEventListener("afterprint", () => setTimeout(restore));
}

function startMap() {
  const container = map.getContainer();
  container.setAttribute("role", "group");
  container.setAttribute(
    "aria-label",
    _("Map. Arrow keys move it, + and − zoom, and Enter describes its centre."),
  );
  map.attributionControl.setPrefix(false);
  fitMapTo(WHOLE_MAP);
  map.setMinZoom(Math.max(0, Math.floor(map.getZoom()) - 2));
  addControls();
  drawSources();
  drawTerminals(openSite);
  fitMapToPaper();
  if (data.streets) enableStreetSearch();
  if (rounds.size) enableRounds();

  map.on("click", (event) => openPlace(event.latlng));
  const showScale = () => container.classList.toggle("close-up", map.getZoom() >= CLOSE_UP_ZOOM);
  showScale();
  map.on("zoomend", showScale).on("moveend", drawLabels);
  map.on("zoomstart", () => bandLayer.clearLayers());
  map.on("zoomend", () => drawBand(traffic(drawnPlan(), state.filter)));
  container.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target === container) openPlace(map.getCenter());
    if (event.key === "Escape") map.closePopup();
  });
  // The wheel scrolls the page until the reader has taken hold of the map.
  map
    .on("focus", () => map.scrollWheelZoom.enable())
    .on("blur", () => map.scrollWheelZoom.disable());

  byId("map-panel").addEventListener("change", (event) => {
    if (event.target.id === "street") return;
    const valueOf = (name) => (byId(name)?.value ? Number(byId(name).value) : null);
    state.filter = Object.fromEntries(FILTERS.map((name) => [name, valueOf(name)]));
    if (event.target.id === "show-tiles") {
      container.classList.toggle("with-tiles", isOn("show-tiles"));
      map[isOn("show-tiles") ? "addLayer" : "removeLayer"](tiles);
    }
    if (VIEWS.includes(event.target.id)) showOnly(event.target.id);
    else drawMap();
  });
  byId("map-change")?.addEventListener("click", () => {
    byId("show-change").checked = true;
    resetView();
    showOnly("show-change");
    goTo("map-panel");
  });
  listeners.push(drawMap);
}
