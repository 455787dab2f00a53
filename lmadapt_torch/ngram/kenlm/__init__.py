"""KenLM's binary files. The layouts are those that its `build_binary` writes, in format 5."""
