"""The corpus of clean pictures: its list, its download, and the crops that are cut from it."""
