// Views describe elements, and `render` changes only what differs, so selections and tooltips outlive a refresh.
// Text only ever becomes a text node or an attribute's value, never markup.

export interface View {
  tag: string;
  attributes: Attributes;
  children: Child[];
}

export type Child = View | string | false | undefined;
type Attributes = Record<string, string | number>;

/** `h("span.rate.muted", "12 B/s")`, or with attributes before the children. */
export function h(selector: string, ...content: (Child | Attributes)[]): View {
  const [tag = "", ...classes] = selector.split(".");
  const attributes: Attributes = classes.length > 0 ? { class: classes.join(" ") } : {};
  const children: Child[] = [];
  for (const item of content) {
    if (isChild(item)) children.push(item);
    else Object.assign(attributes, item);
  }
  return { tag: tag || "div", attributes, children };
}

function isChild(item: Child | Attributes): item is Child {
  return typeof item !== "object" || Array.isArray(item.children);
}

export function render(parent: Element, children: Child[]): void {
  let node = parent.firstChild;
  for (const child of children) {
    if (!child) continue;
    if (node?.nodeName.toLowerCase() !== (typeof child === "string" ? "#text" : child.tag)) {
      node = parent.insertBefore(create(child, parent), node);
    }
    if (typeof child !== "string") update(node as Element, child);
    else if (node.nodeValue !== child) node.nodeValue = child;
    node = node.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

function create(child: View | string, parent: Element): ChildNode {
  if (typeof child === "string") return document.createTextNode(child);
  return document.createElementNS(child.tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, child.tag);
}

function update(element: Element, { attributes, children }: View): void {
  for (const name of element.getAttributeNames()) {
    if (!(name in attributes)) element.removeAttribute(name);
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value));
  }
  render(element, children);
}

export function find<Found extends HTMLElement = HTMLElement>(selector: string): Found {
  const element = document.querySelector<Found>(selector);
  if (!element) throw new Error(`the page has no ${selector}`);
  return element;
}
