import { type ReactNode, useLayoutEffect } from "react";
import { stored } from "../data/storage.ts";
import { Icon } from "../ui/status.tsx";

const choice = stored("theme");
const THEMES = ["system", "light", "dark"];

export function nextTheme(): void {
  choice.set(THEMES[(THEMES.indexOf(choice.get() ?? "system") + 1) % THEMES.length] ?? null);
}

export function ThemeButton(): ReactNode {
  const theme = choice.use() ?? "system";
  useLayoutEffect(() => {
    document.documentElement.dataset.theme = theme;
  }, [theme]);
  return (
    <button type="button" className="nav-item" onClick={nextTheme} aria-label={`Theme: ${theme}`}>
      <Icon name="theme" />
      <span>Theme: {theme}</span>
    </button>
  );
}
