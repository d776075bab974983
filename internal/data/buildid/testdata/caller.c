// Caller loads the library that it is given, and runs it.
#include <dlfcn.h>

int main(int argc, char **argv) {
	void *library = dlopen(argv[1], RTLD_NOW);
	if (!library) {
		return 1;
	}
	((void (*)(void))dlsym(library, "Run"))();
	return 0;
}
