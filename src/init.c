/* R looks for this symbol when it loads the package. Calling into the Rust
   library from here also keeps the linker from discarding it. */
#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

void R_init_ssbackfit_extendr(DllInfo *dll);

attribute_visible void R_init_ssbackfit(DllInfo *dll) {
  R_init_ssbackfit_extendr(dll);
}
