# Runs U-Boot's own build with fitseal in the place of its image tools. In U-Boot's folder:
#
#     make -f /path/to/this/u-boot.mk [targets and variables, as always]

FITSEAL ?= fitseal

fitseal_makefile := $(abspath $(lastword $(MAKEFILE_LIST)))
ifeq ($(wildcard $(fitseal_makefile)),)
$(error the path of fitseal's u-boot.mk cannot hold spaces; copy the file to another folder)
endif

# U-Boot keeps each command in a variable named cmd_*. Only the program is exchanged, so the
# arguments are those of the release being built, and U-Boot packs again when the program changes.
fitseal_programs := $(addprefix $$(objtree)/tools/,mkimage mkenvimage mkeficapsule dumpimage) \
	$$(srctree)/tools/binman/binman

# The variable $1 with the program $2 exchanged, and the line that U-Boot prints for it.
define fitseal_command
define $1
$(subst $2,$$(FITSEAL) $(notdir $2),$(value $1))
endef
quiet_$1 = FITSEAL $(notdir $2) $$@
endef

fitseal_exchange = $(foreach name,$(filter cmd_%,$(.VARIABLES)), \
	$(foreach program,$(fitseal_programs), \
		$(if $(findstring $(program) ,$(value $(name))), \
			$(eval $(call fitseal_command,$(name),$(program))))))

# A make that U-Boot starts reads this file first, when those variables do not exist yet. make
# expands GPATH once it has read every makefile, and before it runs any command.
GPATH += $(fitseal_exchange)

ifeq ($(filter $(fitseal_makefile),$(abspath $(MAKEFILES))),)
export MAKEFILES += $(fitseal_makefile)
include Makefile
endif
