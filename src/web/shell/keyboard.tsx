import { type ReactNode, useEffect, useState } from "react";
import { Dialog } from "../ui/page.tsx";
import { Icon } from "../ui/status.tsx";
import { navigate } from "./navigation.tsx";
import { MENU } from "./routes.tsx";
import { nextTheme } from "./theme.tsx";

const SHORTCUTS: readonly (readonly [key: string, does: string, act: () => void])[] = [
  ["j", "Next row or message", () => stepRow(1)],
  ["k", "Previous row or message", () => stepRow(-1)],
  ["]", "Next tab", () => stepTab(1)],
  ["[", "Previous tab", () => stepTab(-1)],
  ["u", "Up to the parent run or the list", () => all(".crumbs a").at(-1)?.click()],
  ["/", "Search", () => all("input[type=search]")[0]?.focus()],
  ["t", "Change the theme", nextTheme],
];

function all(selector: string): HTMLElement[] {
  return [...document.querySelectorAll<HTMLElement>(`main ${selector}`)];
}

function stepRow(by: 1 | -1): void {
  const rows = all("[data-row]");
  const active = document.activeElement ?? document.body;
  const side = by === 1 ? Node.DOCUMENT_POSITION_FOLLOWING : Node.DOCUMENT_POSITION_PRECEDING;
  const beyond = (row: HTMLElement): boolean => (active.compareDocumentPosition(row) & side) !== 0;
  (by === 1 ? rows.find(beyond) : rows.findLast(beyond))?.focus();
}

function stepTab(by: 1 | -1): void {
  const tabs = all(".tabs a");
  tabs.at((tabs.findIndex((tab) => tab.hasAttribute("aria-current")) + by) % tabs.length)?.click();
}

export function Keyboard(): ReactNode {
  const [helping, setHelping] = useState(false);
  useEffect(() => {
    let going = false;
    const onKey = (event: KeyboardEvent): void => {
      const target = event.target as HTMLElement;
      // AltGr, which some layouts need for brackets, reports both Ctrl and Alt.
      if (event.metaKey || event.ctrlKey !== event.altKey || document.querySelector("dialog[open]")) return;
      if (target.matches("input:not([type=checkbox], [type=range]), textarea, select")) {
        if (event.key === "Escape") target.blur();
        return;
      }
      const page = going ? MENU.find(({ key }) => key === event.key) : undefined;
      const shortcut = SHORTCUTS.find(([key]) => key === event.key);
      going = event.key === "g";
      if (page) navigate(page.path);
      else if (shortcut) shortcut[2]();
      else if (event.key === "?") setHelping(true);
      else return;
      event.preventDefault();
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  }, []);
  const listed = [
    ...SHORTCUTS,
    ["Enter", "Open the chosen row"],
    ...MENU.map(({ key, name }) => [`g ${key}`, `Go to ${name}`]),
  ];
  return (
    <>
      <button type="button" className="nav-item wide" onClick={() => setHelping(true)}>
        <Icon name="keys" />
        <span>Shortcuts</span>
        <kbd>?</kbd>
      </button>
      {helping && (
        <Dialog title="Keyboard shortcuts" onClose={() => setHelping(false)}>
          <dl className="shortcuts">
            {listed.map(([key, does]) => (
              <div key={key}>
                <dt>
                  <kbd>{key}</kbd>
                </dt>
                <dd>{does}</dd>
              </div>
            ))}
          </dl>
        </Dialog>
      )}
    </>
  );
}
