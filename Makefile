# `make demo`, `make test` and `make release` each install what they need.
# The package goes into build/library, so no R library of yours is touched.
LIBRARY := $(CURDIR)/build/library
export R_LIBS := $(LIBRARY)$(if $(R_LIBS),:$(R_LIBS))
export CARGO_TARGET_DIR ?= $(CURDIR)/build/target
export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: demo test test-engine test-package lint release install docs site clean

demo: install
	Rscript tools/demo.R

install:
	sh tools/setup.sh
	mkdir -p "$(LIBRARY)"
	R CMD INSTALL --library="$(LIBRARY)" .

# The vignettes keep only one core busy, so the engine's tests run beside them.
test: lint
	$(MAKE) --jobs=2 test-engine test-package

# Every cargo command here uses the release profile, so that the libraries are compiled once.
test-engine:
	MAKEFLAGS= cargo test --manifest-path src/rust/Cargo.toml --locked --release \
	  --config profile.release.package.ssbackfit-core.overflow-checks=true \
	  --config profile.release.package.ssbackfit-core.opt-level=1

test-package:
	MAKEFLAGS= sh tools/check.sh

lint:
	sh tools/setup.sh --all
	cargo fmt --manifest-path src/rust/Cargo.toml --all --check
	cargo check --manifest-path src/rust/Cargo.toml --locked --release --all-targets
	cargo clippy --manifest-path src/rust/Cargo.toml --locked --release --all-targets -- -D warnings
	Rscript tools/check-rust-version.R
	$(MAKE) install
	Rscript tools/lint.R

release:
	sh tools/setup.sh --release
	sh tools/release.sh

# Rewrites NAMESPACE and man/ from the comments in R/.
docs:
	sh tools/setup.sh --all
	Rscript -e 'roxygen2::roxygenise(load_code = "source")'

# Builds the web site in build/site.
site: install
	sh tools/setup.sh --site
	sh tools/site.sh

clean:
	rm -rf build src/*.o src/*.so src/*.a src/rust/target
