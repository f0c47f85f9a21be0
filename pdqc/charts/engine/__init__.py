"""The engine under every chart: layout, phases, memory, rules, results, saving and drawing."""
