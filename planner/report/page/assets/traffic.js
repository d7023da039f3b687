// A plan's shipments added up on each stretch of road and at each site.
const pathStretches = data.paths.stretches.map((steps) => accumulate(steps));
const NO_FILTER = { material: null, period: null, scenario: null };
const LEAST_LOADS = 1e-4;

// Calls visit(path, material, tonnes, loads) for each shipment that passes the filter.
function eachShipment(plan, filter, visit) {
  const rows = plan === TODAY ? data.today : data.plans[plan].shipments;
  // Today's hauls have no period and no scenario.
  const tests = Object.entries(filter).filter(
    ([column, wanted]) => wanted !== null && rows[column],
  );
  rows.path.forEach((path, row) => {
    if (!tests.every(([column, wanted]) => rows[column][row] === wanted)) return;
    const weight =
      rows.scenario && filter.scenario === null ? data.probability[rows.scenario[row]] : 1;
    const tonnes = weight * rows.tonnes[row];
    const material = rows.material[row];
    if (tonnes > 0) visit(path, material, tonnes, tonnes / data.materials.payload_t[material]);
  });
}

// On each stretch, `loads` are those on trucks, and `carried` are those by any mode.
function traffic(plan, filter = NO_FILTER) {
  const count = data.stretches.name.length;
  const [tonnes, loads, carried, bandM] = Array.from({ length: 4 }, () => new Float64Array(count));
  const onStretches = { tonnes, loads, carried, bandM };
  const total = { tonnes: 0, loads: 0, otherwise: 0 };
  const terminals = new Set();
  eachShipment(plan, filter, (path, material, tonnes, loads) => {
    total.tonnes += tonnes;
    total.loads += loads * data.paths.truckLegs[path];
    if (!data.paths.isDriven[path]) total.otherwise += tonnes;
    for (const site of data.paths.terminals[path]) terminals.add(site);
    for (const stretch of pathStretches[path]) {
      onStretches.tonnes[stretch] += tonnes;
      onStretches.carried[stretch] += loads;
      if (data.stretches.isDriven[stretch]) onStretches.loads[stretch] += loads;
      onStretches.bandM[stretch] = Math.max(
        onStretches.bandM[stretch],
        data.materials.bandM[material],
      );
    }
  });
  return { ...onStretches, total, terminals };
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

// As "420 truckloads (1.2 a day)". The rate is that of `StudyUnits.trucks`, if it is known.
function truckloads(count, period = null) {
  const loads = ngettext("{n} truckload", "{n} truckloads", count);
  if (!data.periodDays || !count) return loads;
  const daily = count / data.periodDays / (period === null ? data.periods : 1);
  const within = (days) => ({ amount: TWO_DIGITS.format(daily * days) });
  if (daily >= 1) return `${loads} (${_("{amount} a day", within(1))})`;
  if (daily * 7 >= 1) return `${loads} (${_("{amount} a week", within(7))})`;
  if (Math.abs(daily * 365.25 - count) < 0.01 * count) return loads;
  return `${loads} (${_("{amount} a year", within(365.25))})`;
}

// A facility's modules in a period or, without a period, all that the plan ever builds.
function modulesOf(plan, facility, period = null) {
  const { modules, added } = data.plans[plan];
  if (period === null) return modules[facility] || 0;
  if (period > data.facilities.last_period[facility]) return 0;
  return added[facility]?.filter((opens) => opens <= period).length ?? modulesOf(plan, facility);
}

const periodText = (period) => data.periodTexts[period - 1];

// The periods in which a facility gains modules beyond the first few, as "2031 and 2036".
function addedText(plan, facility, first = 0) {
  const periods = new Set(data.plans[plan].added[facility]?.slice(first) ?? [1]);
  return andList([...periods].map(periodText));
}

const isRetimed = (from, to, facility) =>
  String(data.plans[from].added[facility]) !== String(data.plans[to].added[facility]);
