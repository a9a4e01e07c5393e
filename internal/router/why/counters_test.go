package why_test

import _ "pimd/internal/router" // declares some of the counters that checks read
