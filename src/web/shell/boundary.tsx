import { Component, type ReactNode } from "react";
import { errorMessage } from "../../base/user-error.ts";
import { Problem } from "../ui/page.tsx";

interface Props {
  readonly path: string;
  readonly children: ReactNode;
}

/** Keeps the menu alive when a page cannot be drawn. */
export class Boundary extends Component<Props, { error?: string }> {
  override state: { error?: string } = {};

  static getDerivedStateFromError(error: unknown): { error: string } {
    return { error: errorMessage(error) };
  }

  override componentDidUpdate({ path }: Props): void {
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
