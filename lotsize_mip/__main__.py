from lotsize_mip.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
