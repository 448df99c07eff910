// Text search that ignores accents, so that a name can be found with a keyboard that lacks its letters.

// Unicode does not take these letters apart into a plain one and an accent.
const PLAIN = { ß: "ss", ø: "o", æ: "ae", œ: "oe", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h", "’": "'" };
const SPELT_OUT = { ä: "ae", ö: "oe", ü: "ue", ø: "oe", å: "aa" };

const replaced = (text, letters) => text.replace(/[^ -~]/g, (letter) => letters[letter] ?? letter);
const plain = (text) => replaced(text.normalize("NFKD").replace(/\p{Mark}/gu, ""), PLAIN);

/** Return the text to search in, which has Münster as both "munster" and "muenster". */
export function searchable(words) {
  const text = words.filter(Boolean).join(" ").normalize("NFC").toLowerCase();
  return `${plain(text)} ${plain(replaced(text, SPELT_OUT))}`;
}

/** Give a test of whether a `searchable` text has all the words that were typed. */
export function matcher(typed) {
  const words = plain(typed.toLowerCase()).split(/\s+/);
  return (text) => words.every((word) => text.includes(word));
}
