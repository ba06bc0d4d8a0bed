#!/usr/bin/env node
import { runModule } from "./code-cache";

runModule("cli/dispatch");
