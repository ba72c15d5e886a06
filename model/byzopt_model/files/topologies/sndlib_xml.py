"""SNDlib's XML format. Links go both ways, and demands are not edges."""

from byzopt_model.files.topologies.draft import Draft
from byzopt_model.files.trees import parse_xml, xml_root

SUFFIXES: tuple[str, ...] = ()


def recognises(text: str) -> bool:
    return xml_root(text) == "network" and "networkStructure" in text


def read(text: str) -> Draft:
    root, draft = parse_xml(text), Draft()
    for node in root.iterfind("networkStructure/nodes/node"):
        draft.declare(node.get("id", "").strip())
    for link in root.iterfind("networkStructure/links/link"):
        source, target = (link.findtext(end, "").strip() or None for end in ("source", "target"))
        draft.connect(source, target, True, f"link {link.get('id')}")
    return draft
