// The maintenance windows that have not ended, and what each of them covers.

import { state } from "./state.js";

export const windows = () => state.data.maintenance.maintenance;

export const chosenWindow = () => windows().find(({ id }) => String(id) === state.route.window);

export const hasBegun = (window) => window.start_at <= state.data.status.time;

/** A window on a node covers the node's links and ports. */
const covers = ({ links = [], nodes = [] }, { id, source, target, node }) =>
  links.includes(id) || [source, target, node].some((end) => nodes.includes(end));

export const windowsOn = (linkOrPort) => windows().filter((each) => covers(each, linkOrPort));

export const linksIn = (window) => state.data.links.links.filter((link) => covers(window, link));
