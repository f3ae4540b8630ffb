// A card for each bed. Only the cards that changed are drawn again.

import { updateBed } from "./daemon.js";
import { byId, element, oncePerFrame, setText } from "./dom.js";
import { NightList, addressOf } from "./night_list.js";
import { STAGES, describe, duration, trouble } from "./words.js";

const FILTERS_FROM_BEDS = 7;
const NIGHTS_EVERY_MS = 4000;
const inNaturalOrder = new Intl.Collator(undefined, { numeric: true }).compare;

export class Overview {
  #beds = new Map();
  #cards = new Map();
  #changed = new Set();
  #health = null; // comes last in a snapshot, so nothing is drawn without it
  #areNightsStale = true;
  #nightsAt = -Infinity;
  #nights = new NightList(byId("latest-nights"), 10);
  #redraw = oncePerFrame(() => this.#draw());

  constructor() {
    byId("filters").oninput = this.#redraw;
  }

  hear(kind, message) {
    if (kind === "open") {
      this.#beds.clear();
      this.#health = null;
      this.#areNightsStale = true;
      this.#nightsAt = -Infinity;
    } else if (kind === "health") {
      if (String(message.warnings) !== String(this.#health?.warnings)) {
        this.#changed = new Set(this.#beds.keys());
      }
      this.#health = message;
    } else if (message?.device) {
      const bed = this.#beds.get(message.device) ?? {};
      if (kind === "status" || !bed.stage) this.#areNightsStale = true;
      updateBed(bed, kind, message);
      this.#beds.set(message.device, bed);
      this.#changed.add(message.device);
    }
    this.#redraw();
  }

  #draw() {
    if (!this.#health) return;
    this.#matchCardsToBeds();
    for (const device of this.#changed) {
      this.#cards.get(device)?.show(this.#beds.get(device), this.#health);
    }
    this.#changed.clear();

    const cards = [...this.#cards.values()];
    const hasFilters = cards.length >= FILTERS_FROM_BEDS;
    const sought = byId("search").value.trim().toLowerCase();
    const wantsTrouble = byId("troubled").checked;
    for (const card of cards) {
      const fits = card.device.toLowerCase().includes(sought) && (card.trouble || !wantsTrouble);
      card.node.toggleAttribute("hidden", hasFilters && !fits);
    }
    byId("filters").hidden = !hasFilters;
    setText(byId("census"), census(cards));

    if (this.#areNightsStale && performance.now() - this.#nightsAt > NIGHTS_EVERY_MS) {
      this.#areNightsStale = false;
      this.#nightsAt = performance.now();
      this.#nights.load();
    }
  }

  #matchCardsToBeds() {
    for (const [device, card] of this.#cards) {
      if (this.#beds.has(device)) continue;
      card.node.remove();
      this.#cards.delete(device);
    }
    if (this.#cards.size === this.#beds.size) return;
    let next = null;
    for (const device of [...this.#beds.keys()].sort(inNaturalOrder).reverse()) {
      if (!this.#cards.has(device)) {
        this.#cards.set(device, new Card(device));
        byId("beds").insertBefore(this.#cards.get(device).node, next);
      }
      next = this.#cards.get(device).node;
    }
  }
}

class Card {
  #headline = element("p", { className: "headline" });
  #detail = element("p", { className: "dim" });
  #note = element("p");

  constructor(device) {
    this.device = device;
    const name = element("p", { className: "name", title: device }, device);
    const parts = [name, this.#headline, this.#detail, this.#note];
    this.node = element("a", { href: addressOf(device) }, ...parts);
  }

  show(bed, health) {
    const { stage, headline, detail } = describe(bed);
    this.stage = stage;
    this.trouble = trouble(bed, health);
    this.node.className = `card ${stage}`;
    this.#note.className = this.trouble ? "trouble" : "dim";
    const slept = bed.summary?.asleep_s ? `slept ${duration(bed.summary.asleep_s)}` : "";
    setText(this.#headline, headline);
    setText(this.#detail, detail);
    setText(this.#note, this.trouble || slept);
  }
}

function census(cards) {
  if (!cards.length) return "None yet.";
  const count = (test) => cards.filter(test).length;
  const counts = [
    [cards.length, cards.length === 1 ? "bed" : "beds"],
    [count((card) => card.stage !== "W" && STAGES.includes(card.stage)), "asleep"],
    [count((card) => card.stage === "W"), "awake"],
    [count((card) => card.trouble), "in need of attention"],
  ];
  return counts
    .filter(([number]) => number)
    .map(([number, what]) => `${number.toLocaleString()} ${what}`)
    .join(", ");
}
