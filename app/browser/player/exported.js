// The exported page.
import { playOffline } from "./offline.js";

playOffline(document.body);
