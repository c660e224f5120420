// The package suite. It installs PACKAGE_TARBALL, or else a tarball of this checkout, into an empty
// project outside the checkout. The parts are modules of one file so that they share that install.

import "./installs.ts";
import "./runtimes.ts";
import "./recipes.ts";
import "./applications.ts";
import "./quality.ts";
import "./command.ts";
