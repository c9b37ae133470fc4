import { createRoot } from "react-dom/client";
import { findToken } from "./data/storage.ts";
import { App } from "./shell/app.tsx";

findToken();
createRoot(document.getElementById("app") ?? document.body).render(<App />);
