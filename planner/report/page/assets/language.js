// Messages, numbers and units in the report's language, as planner/language.py and
// planner/formatting.py write them. A message must be one string in double quotes.
const { locale, messages, pluralForms, unitWords, unitFactors } = data.language;

const upperFirst = (text) => text.replace(/^./u, (letter) => letter.toUpperCase());
const numbers = (digits) =>
  new Intl.NumberFormat(locale ?? "en", { useGrouping: "always", numberingSystem: "latn", ...digits });
const WHOLE = numbers({ maximumFractionDigits: 0 });
const THREE_DIGITS = numbers({ maximumSignificantDigits: 3 });
const TWO_DIGITS = numbers({ maximumSignificantDigits: 2 });

function filled(text, values) {
  return text.replace(/\{(\w+)\}/g, (placeholder, name) => {
    const value = String(values[name] ?? values[name.toLowerCase()] ?? unitWords[name.toLowerCase()]);
    return /^[A-Z]/.test(name) ? upperFirst(value) : value;
  });
}

function _(message, values = {}) {
  return filled(messages[message]?.[0] ?? message, values);
}

function ngettext(singular, plural, count, values = {}) {
  // The form goes by the count as it is shown, and above 100 by its last two digits.
  const shown = count >= 100 ? Math.round(count) : Number(count.toPrecision(3));
  const likeOne = new Intl.PluralRules(locale ?? "en").select(shown) === "one";
  const whole = Number.isInteger(shown) ? shown : likeOne ? 1 : 2;
  const form = pluralForms[whole < 100 ? whole : 100 + (whole % 100)];
  const text = messages[singular]?.[form] ?? (shown === 1 ? singular : plural);
  return filled(text, { n: figure(count), ...values });
}

function figure(value) {
  const size = Math.abs(value);
  if (size < 1e-9) return "0";
  return (value < 0 ? "−" : "") + (size >= 100 ? WHOLE : THREE_DIGITS).format(size);
}

const andList = (words) =>
  new Intl.ListFormat(locale ?? "en", { type: locale ? "conjunction" : "unit" }).format(words);

// An amount in "t", "kg", "m" or "km", as a number in the reader's units.
const inUnits = (value, unit) => value * unitFactors[unit];

// The same with its unit, as "40 t" or "44.1 short tons".
function quantity(value, unit, say = figure) {
  const amount = say(inUnits(value, unit));
  const singular = unitFactors[unit] !== 1 && amount === "1" && { t: "tonne", km: "kilometre" }[unit];
  return `${amount} ${unitWords[singular || unit]}`;
}

function distance(metres, say = TWO_DIGITS.format) {
  const isLong = inUnits(metres / 1000, "km") >= 0.995;
  return isLong ? quantity(metres / 1000, "km", say) : quantity(metres, "m", say);
}
