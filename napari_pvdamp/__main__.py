from napari_pvdamp.cli import main

raise SystemExit(main())
