// Remembers the overview's search, order, scroll position and focus, so that going back to it restores them.

import { linkInPeriod } from "./period.js";
import { link, routeOf } from "./route.js";

let left = { route: {} };

const withoutPeriod = (route) => link({ ...route, days: null, dates: null });

history.scrollRestoration = "manual"; // The browser would scroll before the page has its rows.

export const overviewLink = () => linkInPeriod(left.route);

/** Call it while the view at this URL is still on show. */
export function rememberPosition(url) {
  const route = routeOf(url);
  if (!route.station) left = { route, top: scrollY, key: document.activeElement.dataset.key };
}

/** Call it once a new view is on show. */
export function restorePosition(main) {
  const isBack = withoutPeriod(routeOf(location.href)) === withoutPeriod(left.route);
  const focused = isBack && left.key && main.querySelector(`[data-key="${CSS.escape(left.key)}"]`);
  (focused || main).focus({ preventScroll: true });
  scrollTo(0, (isBack && left.top) || 0);
}
