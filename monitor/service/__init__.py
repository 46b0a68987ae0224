"""The long-running service behind `edgetide run`: its main loop, sources, stores, paging, metrics and web server."""
