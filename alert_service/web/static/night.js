// A tap on the night's strip opens the alarm, or else the EEG of that moment.
import { followStrip } from "./strip.js";

const { moment } = document.getElementById("night").dataset;
followStrip((at, link) => location.assign(link || `${moment}?at=${Math.round(at)}`));
