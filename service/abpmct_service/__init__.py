"""The service: routes, job ledger, dispatch, queries, web page and the `abpmct` command."""
