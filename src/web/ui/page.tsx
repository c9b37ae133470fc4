import { type ReactNode, useEffect, useId, useRef } from "react";
import { Link } from "../shell/navigation.tsx";

interface PageProps {
  readonly title: string;
  /** Links to what the page is part of. */
  readonly above?: ReactNode;
  readonly beside?: ReactNode;
  readonly actions?: ReactNode;
  readonly children: ReactNode;
}

export function Page({ title, above, beside, actions, children }: PageProps): ReactNode {
  useEffect(() => {
    document.title = `${title} · dagwright`;
  }, [title]);
  return (
    <>
      <header className="page-head">
        {above && (
          <nav className="crumbs" aria-label="Breadcrumb">
            {above}
          </nav>
        )}
        <h1>{title}</h1>
        {beside}
        <div className="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({
  title,
  aside,
  children,
}: {
  title: ReactNode;
  aside?: ReactNode;
  children: ReactNode;
}): ReactNode {
  return (
    <section className="card">
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}

export function Empty({ title, children }: { title: string; children?: ReactNode }): ReactNode {
  return (
    <div className="empty">
      <h2>{title}</h2>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Problem({ children }: { children: ReactNode }): ReactNode {
  return (
    <div className="notice bad" role="alert">
      {children}
    </div>
  );
}

export function Figure({
  name,
  note,
  children,
}: {
  name: string;
  note?: ReactNode;
  children: ReactNode;
}): ReactNode {
  return (
    <div className="fact">
      <dt>{name}</dt>
      <dd>
        {children}
        {note && <small>{note}</small>}
      </dd>
    </div>
  );
}

interface Tab {
  readonly name: string;
  readonly to: string;
  readonly current: boolean;
  readonly count?: number;
}

export function Tabs({
  label,
  tabs,
  small,
}: {
  label: string;
  tabs: readonly Tab[];
  small?: boolean;
}): ReactNode {
  return (
    <nav className={small ? "switch" : "tabs"} aria-label={label}>
      {tabs.map(({ name, to, current, count }) => (
        <Link key={to} to={to} aria-current={current ? "page" : undefined}>
          {name}
          {count ? <span className="badge">{count}</span> : null}
        </Link>
      ))}
    </nav>
  );
}

/** A share of a whole, from 0 to 1. */
export function ShareBar({ share, tone = "" }: { share: number; tone?: string }): ReactNode {
  return (
    <span className={`meter ${tone}`} aria-hidden="true">
      <span style={{ width: `${Math.min(1, share || 0) * 100}%` }} />
    </span>
  );
}

interface DialogProps {
  readonly title: string;
  readonly onClose: () => void;
  readonly children: ReactNode;
}

/** The browser's own modal, which traps the focus, closes on Escape and gives the focus back. */
export function Dialog({ title, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} onClose={onClose} aria-labelledby={titleId}>
      <h2 id={titleId}>{title}</h2>
      {children}
      <button type="button" className="close" aria-label="Close" onClick={() => dialog.current?.close()}>
        ×
      </button>
    </dialog>
  );
}
