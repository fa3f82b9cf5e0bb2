from fe_nlac.cli.main import program

raise SystemExit(program())
