"""One file for each adapter. `adapt/registry.py` names them."""
