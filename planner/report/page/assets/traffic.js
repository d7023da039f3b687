// A plan's shipments added up on each stretch of road and at each site.
const pathStretches = data.paths.stretches.map((steps) => accumulate(steps));
const NO_FILTER = { material: null, period: null, scenario: null };
const LEAST_LOADS = 1e-4;

// Calls visit(path, material, tonnes, loads) for each shipment that passes the filter.
function eachShipment(plan, filter, visit) {
  const rows = plan === TODAY ? data.today : data.plans[plan].shipments;
  // Today's hauls have no period and no scenario.
  const tests = Object.entries(filter).filter(([column, wanted]) => wanted !== null && rows[column]);
  rows.path.forEach((path, row) => {
    if (!tests.every(([column, wanted]) => rows[column][row] === wanted)) return;
    const weight =
      rows.scenario && filter.scenario === null ? data.probability[rows.scenario[row]] : 1;
    const tonnes = weight * rows.tonnes[row];
    const material = rows.material[row];
    if (tonnes > 0) visit(path, material, tonnes, tonnes / data.materials.payload_t[material]);
  });
}

function traffic(plan, filter = NO_FILTER) {
  const count = data.stretches.name.length;
  const [tonnes, loads, bandM] = Array.from({ length: 3 }, () => new Float64Array(count));
  const onStretches = { tonnes, loads, bandM };
  const total = { tonnes: 0, loads: 0 };
  eachShipment(plan, filter, (path, material, tonnes, loads) => {
    total.tonnes += tonnes;
    total.loads += loads;
    for (const stretch of pathStretches[path]) {
      onStretches.tonnes[stretch] += tonnes;
      onStretches.loads[stretch] += loads;
      onStretches.bandM[stretch] = Math.max(onStretches.bandM[stretch], data.materials.bandM[material]);
    }
  });
  return { ...onStretches, total };
}

// The tonnes of each material on the paths that pass a test, heaviest first.
function cargo(plan, filter, isWanted) {
  const tonnesOf = new Map();
  eachShipment(plan, filter, (path, material, tonnes) => {
    if (isWanted(path)) tonnesOf.set(material, (tonnesOf.get(material) || 0) + tonnes);
  });
  return [...tonnesOf]
    .map(([material, tonnes]) => ({ name: data.materials.material[material], tonnes }))
    .sort((a, b) => b.tonnes - a.tonnes);
}

// The named roads that gain (sign 1) or lose (-1) most truck-km, each where it changes most.
function changedRoads(before, after, sign) {
  const roads = new Map();
  data.stretches.name.forEach((name, stretch) => {
    const change = sign * (after.loads[stretch] - before.loads[stretch]);
    if (!name || change < LEAST_LOADS) return;
    const road = roads.get(name) || { name, truckKm: 0, change: 0 };
    road.truckKm += change * data.stretches.km[stretch];
    if (change > road.change) {
      Object.assign(road, { change, before: before.loads[stretch], after: after.loads[stretch] });
    }
    roads.set(name, road);
  });
  return [...roads.values()].sort((a, b) => b.truckKm - a.truckKm);
}

// Like `StudyUnits.trucks`, returns " (4.2 a day)", or "" if the length of a period is not known.
function trucksText(loads, period = null) {
  if (!data.periodDays || !loads) return "";
  const daily = loads / data.periodDays / (period === null ? data.periods : 1);
  const units = Object.entries({ day: 1, week: 7, year: 365.25 });
  const [unit, days] = units.find(([, days]) => daily * days >= 1) || units.at(-1);
  return ` (${TWO_DIGITS.format(daily * days)} a ${unit})`;
}

// A facility's modules in a period or, without a period, all that the plan ever builds.
function modulesOf(plan, facility, period = null) {
  const { modules, added } = data.plans[plan];
  if (period === null) return modules[facility] || 0;
  if (period > data.facilities.last_period[facility]) return 0;
  return added[facility]?.filter((opens) => opens <= period).length ?? modulesOf(plan, facility);
}

const periodText = (period) => data.periodTexts[period - 1];

// The periods in which a facility gains modules, as "2031 and 2036".
function addedText(plan, facility) {
  const periods = [...new Set(data.plans[plan].added[facility] || [1])];
  return new Intl.ListFormat("en-GB").format(periods.map(periodText));
}

const isRetimed = (from, to, facility) =>
  String(data.plans[from].added[facility]) !== String(data.plans[to].added[facility]);
