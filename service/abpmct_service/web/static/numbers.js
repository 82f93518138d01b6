// Numbers as people type them into a form, and back.

import { short } from "./words.js";

const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const RANGE = /^(\S+?)\s+to\s+(\S+?),?\s+(\d+)\s+(log\s+)?values$/i;

function number(word) {
  if (!NUMBER.test(word) || !Number.isFinite(Number(word))) throw new Error(`"${word}" is not a number`);
  if (/^\d+$/.test(word) && !Number.isSafeInteger(Number(word))) throw new Error(`${word} has too many digits for a form; give the job as text`);
  return Number(word);
}

/** One number, a list, or a sweep's {start, stop, num}. A comma after one number makes a list of it. */
export function parseNumbers(typed) {
  const text = typed.replaceAll("−", "-").replace(/^\[(.*)\]$/, "$1,"), range = text.match(RANGE);
  if (range) return { start: number(range[1]), stop: number(range[2]), num: Number(range[3]), ...(range[4] && { log: true }) };
  if (/\sto\s|:|\.\.|…/.test(text)) throw new Error('write a range as "0.5 to 0.7, 11 values"');
  const words = text.split(/[,;]?\s+|;/).filter(Boolean);
  const unclear = words.find((word) => /^-?\d+,\d+(e[-+]?\d+)?,?$/i.test(word))?.replace(/,$/, "");
  if (unclear) {
    const [one, two] = [unclear.replace(",", "."), unclear.replace(",", ", ")];
    throw new Error(`"${unclear}" could be one number or two; write ${one} or ${two}`);
  }
  const values = words.flatMap((word) => word.split(",")).filter(Boolean).map(number);
  return values.length === 1 && !text.endsWith(",") ? values[0] : values;
}

export function numbersText(value) {
  const text = (one) => (Number(short(one)) === one ? short(one) : String(one));
  if (Array.isArray(value)) return value.map(text).join(", ") + (value.length === 1 ? "," : "");
  if (value?.num) return `${text(value.start)} to ${text(value.stop)}, ${value.num} ${value.log ? "log " : ""}values`;
  return value === undefined || value === null ? "" : text(value);
}
