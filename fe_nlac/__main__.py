from fe_nlac.cli.main import main

raise SystemExit(main())
