# HTML with as many sections as the argument says.
BEGIN {
    for (i = 0; i < ARGV[1]; i++) {
        printf "<h2>Part %d</h2><p>Some <em>text</em> with a <a href='#p%d'>link</a>.</p>\n", i, i
        printf "<ul><li>one <code>%x</code></li><li>two, three and four</li></ul>\n", i * i
    }
}
