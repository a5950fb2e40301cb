// Light or dark: the system's choice until the user makes one.

const KEY = "provisioner-theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

export const currentTheme = () =>
  localStorage.getItem(KEY) ?? (systemIsDark.matches ? "dark" : "light");

export function switchTheme() {
  localStorage.setItem(KEY, currentTheme() === "dark" ? "light" : "dark");
}

export function onSystemThemeChange(listener) {
  systemIsDark.addEventListener("change", listener);
}

/** A colour of the stylesheet as rgb(), which a canvas can use. */
export function colour(name) {
  const probe = document.body.appendChild(document.createElement("i"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
