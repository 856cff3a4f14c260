// The field for the API key. The key is remembered only as long as the tab.

import { $ } from "./status.js";
import { THIS_TAB, read, write } from "./storage.js";

export const key = () => $("key").value.trim();

export function showKeyField() {
  $("key-field").hidden = false;
}

export function askForKey() {
  showKeyField();
  $("key").focus();
  $("key").select();
}

$("key").value ||= read(THIS_TAB, "key") ?? "";
$("key").oninput = () => write(THIS_TAB, "key", key());
