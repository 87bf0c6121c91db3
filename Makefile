.PHONY: test lint

test:
	scripts/setup.sh test
	$(MAKE) lint
	cargo test --locked --workspace

lint:
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
