// What is wrong with the gateway now, for the status page's banner and for the answer to a save.

import { reason } from "./reasons.js";
import { clock, isChinese, t } from "./words.js";

const FORGOTTEN_S = 3600; // A unit that nobody has asked for so long is left out.

// The port's units that gave no reply to their latest request, each as its number and its timeouts.
function silentUnits(port, now) {
  return Object.entries(port.timeouts).filter(([, { time, silent_since: since }]) => since && now - time < FORGOTTEN_S);
}

function ofPort(name, port, now) {
  if (!port.up) return [["Some ports are down", t("Port {} is down: {}", name, reason(port.error))]];
  const faults = [];
  if (port.stalled) {
    const remedy = port.type === "can" ? "check the bit rate, the wiring and the terminators" : "check the cable, and the device or program that should read it";
    faults.push(["A port is stalled", t("Port {} is stalled: nothing takes its output; {}", name, reason(remedy))]);
  }
  const silent = silentUnits(port, now);
  if (silent.length) {
    const units = silent.map(([unit, { silent_since: since }]) => t("Unit {} has not replied since {}.", unit, clock(since)));
    const more = units.length > 5 ? [t("{} more are silent.", units.length - 5)] : [];
    faults.push(["A Modbus unit is silent", [`${name}:`, ...units.slice(0, 5), ...more, t(silent[0][1].remedy)].join(" ")]);
  }
  return faults;
}

// Each as a headline and a text.
export function faults(status) {
  const others = [
    ...Object.entries(status.services).map(([name, service]) => [t(name), service.up ? service.warnings : [service.error]]),
    ...[status.sources, status.routes].flatMap(Object.entries).map(([name, { error }]) => [name, error ? [error] : []]),
  ];
  return [
    ...Object.entries(status.ports).flatMap(([name, port]) => ofPort(name, port, status.time)),
    ...Object.entries(status.routes).flatMap(([route, { messages = [] }]) => messages.filter(({ why }) => why).map(({ name, state, why }) =>
      ["A message is not sent", t("{}: {} is not sent: {}", route, name, isChinese() ? t(state) : why)])),
    ...others.flatMap(([name, texts]) => texts.map((text) => ["A route or service has a fault", `${name}: ${reason(text)}`])),
  ];
}
