// Draw each figure from the JSON that follows it.
"use strict";

for (const element of document.querySelectorAll(".plot")) {
  const spec = JSON.parse(element.nextElementSibling.textContent);
  draw(element, spec.data, spec.layout);
}
