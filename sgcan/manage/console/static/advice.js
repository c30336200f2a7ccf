// The gateway's messages and descriptions tell what to write in the file. This words them for the form.

import { label, t } from "./words.js";

export const EXAMPLES = { delimiter: "\\r\\n", units: "10, 20-29", unit_map: "255=1, 10=2", modbus_lines: "1-10; 11-20", mac: "true",
  options: '{"serial": 1234}', patterns: "ST,GS,{weight}kg", poll: "P\\r\\n", engineering_units: "weight=kg", constants: "Modules=1" };

const ABOUT_THE_FILE = /^in a remote edit|only in the file/;
const asHex = (digits) => `0x${Number(digits).toString(16).toUpperCase()}`;
const flat = (specs) => specs.flatMap((spec) => [spec, ...flat(spec.keys ?? [])]);

// Gives a function that takes a text, and the key that it is about.
export function rewording(schema) {
  const specs = new Map(flat(Object.values(schema).flatMap(Object.values).flat()).map((spec) => [spec.key, spec]));
  const name = (key) => (specs.has(key) ? `“${label(specs.get(key))}”` : key);
  const value = (text) => ({ true: t("on"), false: t("off") })[text] ?? text;
  return (text, key) => (ABOUT_THE_FILE.test(text) ? text : text
    .replace(/\[([^\]]*)\]\(.*?\)/g, "$1")
    .replace(/^missing; add it.*/, "fill this in")
    .replace(/^write a list of two.*/, key === "between" ? "choose two ports" : "fill in both")
    .replace(/^write a table.*/, () => `write it as in ${EXAMPLES[key] ?? "Volts=voltage"}`.replaceAll('"', "\0"))
    .replace(/(\d+) unquoted for decimal/, (_, digits) => `${asHex(digits)} for decimal ${digits}`)
    .replace(/,? in quotes|(, or|: tls =) {.*}|: `[[{].*`$/g, "")
    .replace(/\b(?:(set|add|write) )?(\w+) = (?:"([^"]*)"|([^\s,;]+))/g, (_, verb, inner, quoted, bare) =>
      `${verb ? `set ${name(inner)}` : `${name(inner)} set`} to ${value(quoted ?? bare)}`)
    .replace(/`([^`]*)`/g, (_, word) => name(word.replaceAll('"', "")))
    .replace(/\[(console|at|probe|record)\]/, (_, section) => `“${t(section)}”`)
    .replace(/\b(such as|as in|write|use|set) [^;]*/g, (advice) => advice.replace(/\["|"\]|"|(?<= )'|(?<!s)'(?!\w)/g, ""))
    .replace(/\bremove (it|this key)\b/, "clear this field")
    .replace(/\b(this|that) key\b/g, "$1 field")
    .replaceAll("\0", '"'));
}
