import { Component, type ReactNode, useLayoutEffect, useRef, useState } from "react";
import { errorMessage } from "../../base/user-error.ts";
import { connection, trustTokenAgain } from "../data/client.ts";
import { shareToken, token, tokenIn } from "../data/storage.ts";
import { Empty, Page, Problem } from "../ui/page.tsx";
import { Icon } from "../ui/status.tsx";
import { Keyboard } from "./keyboard.tsx";
import { Link, matchPath, usePath } from "./navigation.tsx";
import { MENU, PAGES } from "./routes.tsx";
import { ThemeButton } from "./theme.tsx";

export function App(): ReactNode {
  const path = usePath().replace(/^\/$/, "/runs");
  const held = token.use();
  const { lost, refusedToken } = connection.use();
  const admitted = held && held !== refusedToken;
  const main = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
  }, [path]);
  return (
    <>
      <nav className="menu" aria-label="Main">
        <Link to="/runs" className="brand">
          <img src="/assets/icon.svg" alt="" width="22" height="22" />
          <span>dagwright</span>
        </Link>
        {MENU.map(({ path: to, name, icon }) => (
          <Link key={to} to={to} className="nav-item" aria-current={path.startsWith(to) ? "page" : undefined}>
            <Icon name={icon} />
            {name}
          </Link>
        ))}
        <span className="spacer" />
        <ThemeButton />
        <Keyboard />
        {admitted && (
          <button type="button" className="nav-item" onClick={() => shareToken(null)}>
            <Icon name="barred" />
            Forget the token
          </button>
        )}
      </nav>
      <main ref={main} tabIndex={-1} className="stack">
        {admitted && lost && (
          <div className="notice warn lost" role="alert">
            The server is not answering, so this page may be out of date. It catches up when the server is
            back.
          </div>
        )}
        <ErrorBoundary key={held} path={path}>
          {admitted ? pageAt(path) : <SignInPage refused={Boolean(held)} />}
        </ErrorBoundary>
      </main>
    </>
  );
}

function pageAt(path: string): ReactNode {
  for (const page of PAGES) {
    const params = matchPath(page.path, path);
    if (params) return page.render(params);
  }
  return (
    <Page title="Not found">
      <Empty title="No page has this address">
        Go to <Link to="/runs">the list of runs</Link>.
      </Empty>
    </Page>
  );
}

interface ErrorBoundaryProps {
  readonly path: string;
  readonly children: ReactNode;
}

/** Keeps the menu alive when a page cannot be drawn. */
class ErrorBoundary extends Component<ErrorBoundaryProps, { error?: string }> {
  override state: { error?: string } = {};

  static getDerivedStateFromError(error: unknown): { error: string } {
    return { error: errorMessage(error) };
  }

  override componentDidUpdate({ path }: ErrorBoundaryProps): void {
    if (path !== this.props.path && this.state.error !== undefined) this.setState({ error: undefined });
  }

  override render(): ReactNode {
    if (this.state.error === undefined) return this.props.children;
    return (
      <Problem>
        This page could not be drawn ({this.state.error}). If the server was upgraded, reload.
      </Problem>
    );
  }
}

function SignInPage({ refused }: { refused: boolean }): ReactNode {
  const [text, setText] = useState("");
  return (
    <div className="sign-in stack">
      <Page title="Enter the access token">
        {refused && <Problem>The server refused the token. It may have been given another since.</Problem>}
        <p>
          <code>dagwright server</code> prints an address that ends in <code>#token=…</code> when it starts.
          Open that address, or paste it here. If it printed none, paste <code>DAGWRIGHT_TOKEN</code> or the
          text of the <code>server-token</code> file that it named.
        </p>
        <form
          className="form"
          onSubmit={(event) => {
            event.preventDefault();
            shareToken(tokenIn(text));
            trustTokenAgain();
          }}
        >
          <label className="field">
            Token or address
            <input
              type="password"
              required
              autoComplete="current-password"
              value={text}
              onChange={(event) => setText(event.target.value)}
            />
          </label>
          <div className="buttons">
            <button type="submit" className="button primary">
              Continue
            </button>
          </div>
        </form>
      </Page>
    </div>
  );
}
