// Formats numbers and names for display.

export const NOTHING = "–";

const formatter = (options) => {
  const format = new Intl.NumberFormat("en-GB", options);
  return (number) => (number == null ? NOTHING : format.format(number).replace("-", "−"));
};

const whole = formatter({ maximumFractionDigits: 0 });
const tenths = formatter({ maximumFractionDigits: 1 });

export const count = (number) => (Math.abs(number) < 10 ? tenths(number) : whole(number));
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
export const precise = formatter({
  maximumSignificantDigits: 3,
  maximumFractionDigits: 0,
  roundingPriority: "morePrecision",
});
export const weight = formatter({ minimumFractionDigits: 2, maximumFractionDigits: 2 });
const percent = formatter({ style: "percent", maximumFractionDigits: 1 });
export const share = (part) => (0 < part && part < 0.001 ? "<0.1%" : percent(part));
export const change = formatter({
  style: "percent",
  minimumFractionDigits: 1,
  maximumFractionDigits: 1,
  signDisplay: "exceptZero",
});

export const several = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (name) => name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
