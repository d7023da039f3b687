// The map's controls, and its redrawing when the reader chooses something.
const FILTERS = ["material", "period", "scenario"];
const CLOSE_UP_ZOOM = 13;

// What the amounts on the map cover: "all materials, period 2, high growth".
function filterText() {
  const text = (name) => byId(name).selectedOptions[0].text;
  const { material, period, scenario } = state.filter;
  const materials = material === null ? "all materials" : text("material");
  const whose = data.todayIsPartial ? ", from only the producers that are recorded" : "";
  if (isToday()) return `${materials}, one ${data.periodName} as it is today${whose}`;
  const whole = byId("period")
    ? `all ${data.periodName}s together`
    : `the whole ${data.periodName} studied`;
  const futures =
    byId("scenario") && (scenario === null ? "average of all futures" : text("scenario"));
  const when = period === null ? whole : periodText(period);
  return [materials, when, futures].filter(Boolean).join(", ");
}

function drawMap() {
  const now = traffic(drawnPlan(), state.filter);
  if (isOn("show-change")) drawChange(now, traffic(state.other, state.filter));
  else drawTonnes(now);
  for (const id of ["period", "scenario"]) if (byId(id)) byId(id).disabled = isToday();
  const planTitle = data.plans.length > 1 ? data.plans[state.plan].title : "";
  byId("map-title").textContent = isToday() ? "Today" : planTitle;
  drawBand(now);
  drawSites(openSite);
  drawAccidents(openPassed);
  drawLabels();
  describeOpenPlace?.();
  const { tonnes, loads } = now.total;
  const hauled = tonnes
    ? `${data.isApproximate ? "about " : ""}${figure(tonnes)} tonnes in ${figure(loads)} truckloads${trucksText(loads, isToday() ? 1 : state.filter.period)}`
    : "nothing is hauled";
  const key = isOn("show-change")
    ? `Against ${planName(state.other)}, dark red roads gain trucks and light blue ones lose them. `
    : "";
  byId("map-summary").textContent = `${key}For ${filterText()}: ${hauled}.`;
}

function showWholeMap() {
  const [west, south, east, north] = data.bounds;
  map.fitBounds(
    [
      [south, west],
      [north, east],
    ],
    // The buttons are on the left.
    { animate: false, paddingTopLeft: [46, 14], paddingBottomRight: [14, 14] },
  );
}

function addResetButton() {
  const link = Object.assign(make("a.reset-view", "⌂"), { href: "#", title: "Show the whole map" });
  link.setAttribute("role", "button");
  link.setAttribute("aria-label", link.title);
  L.DomEvent.on(link, "click", (event) => {
    L.DomEvent.stop(event);
    map.closePopup();
    showWholeMap();
  });
  const control = L.control({ position: "topleft" });
  control.onAdd = () => make("div.leaflet-bar", link);
  control.addTo(map);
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
    const [west, south, east, north] = data.bounds;
    const isWhole = view.bounds.contains([
      [south, west],
      [north, east],
    ]);
    resize(true);
    if (isWhole) showWholeMap();
    else map.fitBounds(view.bounds, { animate: false });
  });
  window.addEventListener("afterprint", () => {
    if (!view) return;
    resize(false);
    map.setView(view.centre, view.zoom, { animate: false });
    view = null;
  });
}

function startMap() {
  const container = map.getContainer();
  container.setAttribute("role", "group");
  container.setAttribute(
    "aria-label",
    "Map. Arrow keys move it, + and − zoom, and Enter describes its centre.",
  );
  map.attributionControl.setPrefix(false);
  showWholeMap();
  map.setMinZoom(Math.max(0, Math.floor(map.getZoom()) - 2));
  addResetButton();
  drawSources();
  fitMapToPaper();
  if (data.streets) enableStreetSearch();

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
    const rival = byId({ "show-today": "show-change", "show-change": "show-today" }[event.target.id]);
    if (rival) rival.checked = false;
    if (event.target.id === "show-tiles") {
      container.classList.toggle("with-tiles", isOn("show-tiles"));
      map[isOn("show-tiles") ? "addLayer" : "removeLayer"](tiles);
    }
    drawMap();
  });
  byId("map-change")?.addEventListener("click", () => {
    byId("show-change").checked = true;
    if (data.today) byId("show-today").checked = false;
    drawMap();
    goTo("map-panel");
  });
  listeners.push(drawMap);
}
