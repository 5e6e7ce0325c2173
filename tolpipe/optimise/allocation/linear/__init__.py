"""The least cost under linear requirements, by worst case or RSS, with its proof."""
