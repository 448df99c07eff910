// A station's state in badges and in words. The daemon decides it, in views/state.py.

import { alarmBadge, badge } from "./alarms.js";
import { h } from "./dom.js";
import { plainDate } from "./time.js";

export const STATES = ["dead", "critical", "warning", "acknowledged", "info", "ok", "idle", "retired"]; // worst first

export const isTroubled = ({ alarm_kinds, dead_since }) => alarm_kinds.length > 0 || dead_since != null;

export function stateBadges(state) {
  if (!isTroubled(state)) return [h("span", { class: "muted" }, state.name)];
  const dead = state.dead_since != null && badge(state.name, "dead");
  return [dead, ...state.alarm_kinds.map(alarmBadge)].filter(Boolean);
}

export function stateInWords({ name, alarm_kinds, dead_since }) {
  const kinds = alarm_kinds.map(({ kind, acknowledged }) => (acknowledged ? `${kind} (acknowledged)` : kind));
  return [...(dead_since == null ? [] : ["dead"]), ...kinds].join(", ") || name;
}

export const deadSince = ({ dead_since, may_be_dead_longer }, clock) =>
  `since ${plainDate(clock.day(dead_since))}${may_be_dead_longer ? " or earlier" : ""}`;
