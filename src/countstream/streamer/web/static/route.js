// Reads and writes the route: the parameters in the URL's fragment that say what is shown. So every view can be linked
// to, in a report as well.

export const routeOf = (url) => Object.fromEntries(new URLSearchParams(new URL(url).hash.slice(1)));
export const currentRoute = () => routeOf(location.href);

export function link(route) {
  const given = Object.entries(route).filter(([, value]) => value != null && value !== "");
  return `#${new URLSearchParams(given).toString().replaceAll("%3A", ":")}`;
}

/** Change the present view's route without adding to the browser's history. */
export function amendRoute(changes) {
  history.replaceState(null, "", link({ ...currentRoute(), ...changes }));
}
