// Numbers as text. A value that is not known is a dash.

const DASH = "–";
const MOST_DECIMALS = 6;

export function number(value, digits = 4) {
  if (value == null) return DASH;
  const size = Math.abs(value);
  if (size === 0) return "0";
  let text = value.toPrecision(digits);
  if (size < 1e-5) text = value.toExponential(0);
  else if (size >= 10 ** (digits - 1)) text = value.toFixed(0);
  return text.replace("-", "−");
}

/** To the decimal place of the standard error's first digit, or one further if that digit is a 1. */
export function rounded(value, stderr) {
  if (value == null || !stderr) return number(value);
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(stderr / 2)), 0), MOST_DECIMALS);
  return Number(value.toFixed(decimals)).toFixed(decimals).replace("-", "−"); // twice, to lose the sign of a zero
}

export const percent = (share, digits = 2) => (share == null ? DASH : `${number(100 * share, digits)}%`);

export const count = (value) => value.toLocaleString("en");

export const whole = (value) => count(Math.round(value));

/** MW or Mvar, to three digits or else to the nearest kW. */
export const power = (value) =>
  value != null && Math.abs(value) < 0.1 ? String(Number(value.toFixed(3))).replace("-", "−") : number(value, 3);

export const plural = (value, one, many = `${one}s`) => `${count(value)} ${value === 1 ? one : many}`;

export function duration(seconds) {
  if (seconds == null) return DASH;
  const size = Math.abs(seconds);
  if (size < 1) return `${Math.round(seconds * 1000)} ms`;
  if (size < 120) return `${Math.round(seconds)} s`;
  if (size < 7200) return `${Math.round(seconds / 60)} min`;
  return size < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** "theta:4" as "θ 4". */
export const quantity = (label) => label.replace(/^theta:/, "θ:").replace(":", " ");

export const derivative = (row, column) => `∂${quantity(row)} / ∂${quantity(column)}`;
