from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too. The package itself only hands out the public names."""
    graph = grimp.build_graph("frdw", cache_dir=None)
    imports = {
        name: graph.find_modules_directly_imported_by(name) for name in graph.modules - {"frdw"}
    }
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)
